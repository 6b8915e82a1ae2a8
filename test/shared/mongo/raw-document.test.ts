import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BSON } from 'mongodb';
import { raw } from '../../../shared/mongo/raw-bson.js';
import { blocksOf, piecesOf, unpackDocuments } from '../../../shared/mongo/raw-document.js';
import { free } from '../../../shared/util/free.js';
import { Random } from '../../support/random.js';

const encode = (documents: object[]) => documents.map((document) => Buffer.from(BSON.serialize(document)));

test('any choice of documents from any replies is sent as exactly their bytes', () => {
  const random = new Random(3);
  for (let round = 0; round < 100; round++) {
    const replies = random.some(3, () =>
      random.some(120, (_id) => ({ _id, b: random.bytes(random.below(30)) })),
    );
    const documents = replies.flatMap((reply) => unpackDocuments(raw(reply).bytes));
    const expected = encode(replies.flat());
    assert.deepEqual(
      documents.map(({ bytes }) => bytes),
      expected,
    );
    const chosen = [...expected.keys()].filter(() => random.below(10) > 0);
    if (round % 2 === 0) chosen.reverse();
    assert.deepEqual(
      Buffer.concat(piecesOf(chosen.map((index) => documents[index]))),
      Buffer.concat(chosen.map((index) => expected[index])),
    );
    assert.equal(piecesOf(documents).length, replies.filter((reply) => reply.length > 0).length);
  }
});

test('a batch that is cut short, or holds no documents, is refused', () => {
  const { bytes } = raw([{ _id: 1 }, { _id: 2 }]);
  assert.throws(() => unpackDocuments(bytes.subarray(0, -2)), /runs past the end/);
  assert.throws(() => unpackDocuments(raw([{ _id: 1 }, 2]).bytes), /no document/);
});

test('freeing a reply spares the document that was kept, and the buffers that share a pool with a small one', () => {
  const reply = Array.from({ length: 100 }, (_, _id) => ({ _id, text: 'x'.repeat(1000) }));
  const documents = unpackDocuments(raw(reply).bytes);
  const [small, neighbour] = [Buffer.from('small'), Buffer.from('neighbour')];
  const blocks = blocksOf(documents);
  documents[7].keep();
  free([...blocks, small]);
  assert.equal(blocks[0].buffer.byteLength, 0);
  assert.deepEqual(piecesOf([documents[7]]), encode([reply[7]]));
  assert.equal(neighbour.toString(), 'neighbour');
  assert.throws(() => piecesOf([documents[8]]), /freed/);
});

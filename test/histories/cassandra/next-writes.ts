// What the application writes after the switch, in rounds. Each round has one write time, the least that it may have.
import { pick } from './application.js';
import {
  hasCounters,
  hasElements,
  isClustered,
  isFading,
  type Key,
  type Row,
  type Table,
  valueColumnsOf,
  whereOf,
} from './contents.js';
import { addElement, assign, insert, remove, removeElement, update, updateIn } from './statements.js';
import type { Notes } from './witness.js';

interface Round {
  table: Table;
  /** The source's, before the round. */
  rows: Row[];
  notes: Notes;
  time: number;
  number: number;
}

/** A stranger's tombstone, or that of a stranger's cell, cannot be read, so no proof can speak of it. */
const keysOf = ({ notes }: Round) => notes.keys.filter(({ p }) => !notes.overtaken.has(p));
const rowAt = (rows: Row[], key: Key) => rows.find((row) => whereOf(row) === whereOf(key));

/** Loses to any cell or tombstone that is dated too late. */
function writeEveryRow(round: Round) {
  const { table, rows, time, number } = round;
  const columns = valueColumnsOf(table);
  return keysOf(round).flatMap((key, index) => {
    if (!rowAt(rows, key)) return hasCounters(table) ? [] : [insert(table, key, number, { time })];
    const change = index % 4 === 3 ? addElement : assign;
    return [
      update(
        table,
        key,
        columns.map((column) => change(column, number)),
        { time },
      ),
    ];
  });
}

function deleteParts(round: Round) {
  const { table, rows, notes, time } = round;
  const regular = valueColumnsOf(table).filter(({ kind }) => kind === 'regular');
  return keysOf(round).flatMap((key, index) => {
    const cells = rowAt(rows, key)?.cells.filter((cell) => !isFading(cell)) ?? [];
    const element = pick(
      cells.filter(({ column }) => hasElements(column)),
      index,
    );
    if (index % 4 === 3 && element)
      return [updateIn(table, key, element.column, removeElement(element), { time })];
    if (index % 4 === 2 && isClustered(table)) return [remove(table, `p = ${key.p} AND c >= ${key.c}`, time)];
    // The manual: a row that was only ever updated has a marker in the target alone, and there outlives its last cell.
    const columns = notes.unmarked.includes(key) ? regular.slice(1) : regular;
    return [remove(table, whereOf(key), time, index % 2 ? [] : columns)];
  });
}

function deleteEveryPartition(round: Round) {
  return [...new Set(keysOf(round).map(({ p }) => p))].map((p) =>
    remove(round.table, `p = ${p}`, round.time),
  );
}

export const NEXT_WRITES = [writeEveryRow, deleteParts, deleteEveryPartition];

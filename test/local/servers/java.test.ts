import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { provideJava, provideMaven } from '../../../local/servers/java.js';
import { bareMachine, NEEDS_SH } from './machine.js';

const javaOf = (version: string) =>
  `printf '    java.home = /jdk ${version}\\n    java.specification.version = ${version}\\n' >&2`;

describe('getting Java and Maven', NEEDS_SH, () => {
  test('a Java that is too old, too new or broken is passed over', async (t) => {
    const { root, program } = await bareMachine(t);
    program('home/bin/java', javaOf('21'));
    program('bin/java', javaOf('1.8'));
    program('stub/java', 'exit 1');
    const command = program('last/java', javaOf('17'));
    process.env.JAVA_HOME = join(root, 'home');
    process.env.PATH += `:${root}/stub:${root}/last`;
    assert.deepEqual(await provideJava(), { command, home: '/jdk 17' });
  });

  test('with no usable Java and no conda, the message says what was found and what to install', async (t) => {
    const { program } = await bareMachine(t);
    program('bin/java', javaOf('25'));
    await assert.rejects(provideJava(), {
      name: 'PrerequisiteError',
      message: /Java 11 or 17.*bin\/java is Java 25.*needs micromamba.*apt install/s,
    });
  });

  test('Maven runs on the Java that was chosen', async (t) => {
    const { program } = await bareMachine(t);
    const maven = program('bin/mvn', '[ "$JAVA_HOME" = /chosen ]');
    assert.equal(await provideMaven({ command: 'java', home: '/chosen' }), maven);
    await assert.rejects(
      provideMaven({ command: 'java', home: '/other' }),
      /mvn did not run.*needs micromamba/s,
    );
  });
});

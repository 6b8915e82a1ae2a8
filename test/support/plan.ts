import { type Document, MongoClient } from 'mongodb';
import type { Finding } from '../../shared/plan/finding.js';
import { planJob } from '../../shared/plan/report.js';
import { EnvironmentSecrets } from '../../shared/secrets/environment-secrets.js';
import { testJob, type TestJob } from './app.js';

export function planOf(uris: { source: string; target: string }, job: TestJob) {
  return planJob(testJob(job), {
    secrets: new EnvironmentSecrets({
      RANGEFERRY_SECRET_SOURCE: uris.source,
      RANGEFERRY_SECRET_TARGET: uris.target,
    }),
    entraToken: () => Promise.reject(new Error('This test has no identity.')),
  });
}

/** `severity code` of each finding about the dataset of that name, sorted. */
export function foundIn({ findings }: { findings: Finding[] }, name?: string) {
  return findings
    .filter(({ dataset }) => dataset?.split('.')[1] === name)
    .map(({ severity, code }) => `${severity} ${code}`)
    .sort();
}

export function messageOf({ findings }: { findings: Finding[] }, code: string) {
  return findings
    .filter((finding) => finding.code === code)
    .map(({ message }) => message)
    .join('\n');
}

/** A collection's indexes by name, as JSON, so that the order of their keys counts. */
export async function indexesOf(client: MongoClient, db: string, name: string) {
  const listed = await client.db(db).collection(name).indexes();
  return Object.fromEntries(
    listed
      .filter((index) => index.name !== '_id_')
      .map(({ key, ...options }) => {
        const kept = Object.entries(options)
          .filter(([option]) => !['v', 'name'].includes(option))
          .sort();
        return [options.name, JSON.stringify([key, ...kept.flat()])];
      }),
  );
}

/** Sends commands to a server or simulator, as the account's owner would. */
export async function send(uri: string, db: string, ...commands: Document[]) {
  const client = await MongoClient.connect(uri);
  try {
    for (const command of commands) await client.db(db).command(command);
  } finally {
    await client.close();
  }
}

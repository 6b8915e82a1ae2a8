// Part of the build: writes the JSON Schema of job files, for completion in editors.
import { writeFileSync } from 'node:fs';
import { URL } from 'node:url';
import { jobFileSchema } from '../dist/shared/job/shape.js';

writeFileSync(
  new URL('../dist/job.schema.json', import.meta.url),
  `${JSON.stringify(jobFileSchema(), undefined, 2)}\n`,
);

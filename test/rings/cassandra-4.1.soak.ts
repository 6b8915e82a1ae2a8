import { testRingOf } from './old-ring.js';

await testRingOf('4.1');

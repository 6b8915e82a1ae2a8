import { testRingOf } from './old-ring.js';

await testRingOf('3.11');

/**
 * What a request costs, in RU. The rates per KB follow Microsoft's planning figures; the minimums and the
 * price of an index are the simulator's own. Cosmos DB charges more for replacing a row; this model does not.
 */
export const COST = {
  writePerKb: 5.5,
  writeMinimum: 5.5,
  writePerIndex: 1,
  readPerKb: 1,
  readMinimum: 1,
  schemaChange: 1,
} as const;

const KB = 1024;
const round = (ru: number): number => Math.round(ru * 100) / 100;

/** One INSERT, UPDATE or DELETE of `bytes` of values, into a table with that many secondary indexes. */
export function writeCharge(bytes: number, indexes: number = 0): number {
  return round(Math.max(COST.writeMinimum, (COST.writePerKb * bytes) / KB) + COST.writePerIndex * indexes);
}

/** One page whose cells take `bytes` on the wire. */
export function readCharge(bytes: number): number {
  return round(Math.max(COST.readMinimum, (COST.readPerKb * bytes) / KB));
}

import type { RawRecord } from '../database/database.js';

/** Cosmos DB's documented price of inserting 1 KB, until the first real charge is seen. */
export const WRITE_RU_PER_KB = 5.5;
export const READ_RU_PER_KB = 1;

/** A record is charged as 1 KB at least. */
export function chargedKilobytes(record: RawRecord): number {
  return Math.max(1, record.size / 1024);
}

/** Learns what a kind of request costs per unit from the charges that the target reports. */
export class CostModel {
  #ru: number;
  #units = 1;

  constructor(firstGuess: number) {
    this.#ru = firstGuess;
  }

  estimate(units: number): number {
    return (units * this.#ru) / this.#units;
  }

  /** Older charges fade, so that an index added during the run is noticed. */
  learn(units: number, ru: number): void {
    if (units <= 0 || ru <= 0) return;
    this.#ru = this.#ru * 0.7 + ru;
    this.#units = this.#units * 0.7 + units;
  }
}

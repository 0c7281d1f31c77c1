import type { Driver } from '../../store/driver.js';

export interface Subject {
  driver: Driver;
  /** Stores an object without the driver. A writable store may leave it out. */
  seed?: (key: string, bytes: Buffer) => Promise<unknown>;
}

/** Declares, in the current vitest file, the cases that every driver must pass. `open` gives an empty store. */
export function driverContract(name: string, open: () => Subject | Promise<Subject>): void;

/** The half that a read-only store can pass. */
export function readContract(name: string, open: () => Subject | Promise<Subject>): void;

import type { Log } from '../../support/log.js';
import { CARRIED, type PropertyName } from './properties.js';

/** Tells the user of properties that a write could not keep. */
export class Losses {
  private readonly told = new Set<PropertyName>();

  constructor(private readonly log: Log) {}

  /** A refusal will recur, so it is told once for each property. */
  refused(property: PropertyName, blob: string, error: Error): void {
    if (this.told.has(property)) return;
    this.told.add(property);
    this.log.warn(`${explain(property, blob, error)}. Other blobs that meet this refusal will not be named`);
  }

  failed(property: PropertyName, blob: string, error: Error): void {
    this.log.warn(explain(property, blob, error));
  }
}

function explain(property: PropertyName, blob: string, { message }: Error): string {
  const { label = property, isAccessControl } = CARRIED.find(({ name }) => name === property) ?? {};
  const risk = isAccessControl || property === 'tags' ? ', which may change who has access to it' : '';
  return `could not keep the ${label} of ${blob}${risk}: ${message}`;
}

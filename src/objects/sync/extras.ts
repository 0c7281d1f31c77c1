// What only the destination has. It is removed last, once it is known that nothing failed.
import type { Call, Deletion, ObjectInfo } from '../../store/driver.js';
import type { StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import type { Location } from '../location.js';
import { Remover } from '../removal.js';
import type { Report } from '../report.js';
import { Spool } from './spool.js';

const HELD_DIRECTORIES = 1000;

export class Extras {
  /** Each directory comes after its entries. */
  private readonly spool = new Spool<Deletion>();
  /** The extra directories that the listing is in, outermost first. */
  private open: Deletion[] = [];

  constructor(private readonly at: Location) {}

  get count(): number {
    return this.spool.length + this.open.length;
  }

  /** Takes every object of the destination, in key order. One that stays keeps the directories above it. */
  async note({ key, version }: ObjectInfo, isExtra: boolean): Promise<void> {
    await this.leaveFor(key);
    if (!isExtra) this.open = [];
    else if (isDirectoryKey(key)) this.open.push({ key, version });
    else await this.spool.add({ key, version });
  }

  /** Only the version that was listed is removed. */
  async remove({ dryRun = false }, report: Report, call: Call): Promise<void> {
    const { at } = this;
    const onRemoved = (key: string, error?: StoreError) =>
      error ? report.failed(at.show(key), error) : report.done({ action: 'removed', path: at.show(key) });
    const remover = new Remover(at.store.driver, onRemoved, call);
    await this.leaveFor('');
    for (let left = this.count; left > 0; left--) report.expect(0);
    let directories = 0;
    for await (const deletion of this.spool.items()) {
      if (dryRun) onRemoved(deletion.key);
      else await remover.add(deletion);
      // A remover holds directories back until it is told to finish.
      if (isDirectoryKey(deletion.key) && ++directories % HELD_DIRECTORIES === 0) await remover.finish();
    }
    await remover.finish();
  }

  close(): Promise<void> {
    return this.spool.close();
  }

  private async leaveFor(key: string): Promise<void> {
    for (let last; (last = this.open.at(-1)) && !key.startsWith(last.key); this.open.pop()) await this.spool.add(last);
  }
}

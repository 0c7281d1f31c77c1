// The stores that `serve` offers, and the other buckets of their accounts.
import type { Config } from '../../config/config.js';
import { isUrl } from '../../config/query.js';
import type { PlainSpec, StoreSpec } from '../../config/store-spec.js';
import type { Assignment } from '../../config/table.js';
import { ObjectStore } from '../../library/object-store.js';
import { Transfers } from '../../objects/transfers.js';
import { openSpec, type StoreContext } from '../../open/index.js';
import { UserError } from '../../support/user-error.js';

/** A whole bucket. A source with a prefix is not meant to show what lies outside it. */
const BUCKET_URL = /^((?:s3|r2|b2|minio|gs|gcs|az|azure):\/\/)([^/?]+)\/?(?=\?|$)/i;

export interface Served {
  name: string;
  label: string;
  store: ObjectStore;
  /** Set if the source is a whole bucket. Another is opened with the same options and rules. */
  account?: { bucket: string; open(bucket: string): Promise<ObjectStore> };
}

/** Safe in a URL, and unique among `taken`. */
function nameFor(text: string, taken: Served[]): string {
  const last = text.split('/').findLast(Boolean) ?? '';
  const stem = last.replace(/[^\w.-]+/g, '-').replace(/^[.-]+|-+$/g, '') || 'store';
  let name = stem;
  for (let count = 2; taken.some((other) => other.name === name); count++) name = `${stem}-${count}`;
  return name;
}

export class Stores {
  readonly all: Served[] = [];
  /** One budget for all. */
  private readonly transfers: Transfers;

  constructor(
    private readonly context: StoreContext,
    memory: number,
  ) {
    this.transfers = new Transfers(memory, context.log);
  }

  /** A source that was asked for must work. One of the config file's that does not is left out, with a warning. */
  async addAll(config: Config, sources: string[], flags: Assignment[]): Promise<void> {
    const add = (source: string) => this.add(source, config.resolveStore(source, flags), sources.length > 0);
    for (const source of sources) await add(source);
    for (const name of sources.length > 0 ? [] : config.storeNames) {
      try {
        await add(name);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        this.context.log.warn(`${name} is left out: ${error.message}`);
      }
    }
    if (this.all.length === 0) {
      throw new UserError('Nothing to serve. Give a source, such as s3://bucket, or add a store to the config file');
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map(({ store }) => store.close()));
  }

  private async add(source: string, spec: StoreSpec, check: boolean): Promise<void> {
    const opened = await openSpec(spec, this.context);
    const label = opened.label + (spec.path ? `:${spec.path}` : '');
    const name = nameFor(isUrl(source) ? opened.label : source, this.all);
    const account = spec.type === 'plain' && !spec.path ? this.accountOf(spec) : undefined;
    this.all.push({ name, label, store: new ObjectStore(opened, this.transfers, this.context), account });
    if (check) await opened.check();
  }

  private accountOf(spec: PlainSpec): Served['account'] {
    const [whole, scheme = '', own] = BUCKET_URL.exec(spec.url) ?? [];
    if (whole === undefined || own === undefined) return undefined;
    const open = async (bucket: string) => {
      const other = {
        ...spec,
        url: scheme + bucket + spec.url.slice(whole.length),
        name: undefined,
        publicUrl: undefined,
      };
      return new ObjectStore(await openSpec(other, this.context), this.transfers, this.context);
    };
    return { bucket: own, open };
  }
}

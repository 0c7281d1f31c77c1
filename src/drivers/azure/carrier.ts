// Decides what a write sets beside its bytes, from the store's settings and the properties that the write inherits.
import type { CpkInfo, Tags } from '@azure/storage-blob';
import type { Call, CopyOptions } from '../../store/driver.js';
import { ifFound, isStoreError } from '../../store/errors.js';
import type { Container } from './container.js';
import { hasCode, ServiceError } from './errors.js';
import type { Losses } from './losses.js';
import { inheritedValues, ONLINE_TIERS, spell } from './properties.js';

export interface AzureSettings {
  tier?: string;
  encryptionScope?: string;
  customerProvidedKey?: CpkInfo;
  /** Whether uploads carry their MD5. */
  checksums: boolean;
}

/** Named as in the SDK's options. */
export interface Carried {
  metadata: Record<string, string>;
  tags?: Tags;
  tier?: string;
  encryptionScope?: string;
}

const TIER_REFUSALS = ['InvalidBlobTier', 'BlobAccessTierNotSupportedForAccountType'];

export class Carrier {
  constructor(
    private readonly container: Container,
    private readonly settings: AzureSettings,
    private readonly losses: Losses,
  ) {}

  /** A key in the store's settings outranks the blob's own. */
  scopeFor({ inherit }: CopyOptions): string | undefined {
    const { encryptionScope, customerProvidedKey } = this.settings;
    if (customerProvidedKey) return undefined;
    return encryptionScope ?? inheritedValues(this.container.url, inherit).encryptionScope;
  }

  /** Makes the write, and again without the tags or the tier if those are refused. It never drops the scope. */
  async carry<T>(name: string, options: CopyOptions, write: (carried: Carried) => Promise<T>, call?: Call): Promise<T> {
    const values = inheritedValues(this.container.url, options.inherit);
    const source = options.inherit?.properties.key;
    const carried: Carried = {
      metadata: spell(options.details?.metadata ?? {}, values),
      tags: values.tags && source !== undefined ? await this.tagsOf(source, call) : undefined,
      tier: this.settings.tier ?? values.accessTier ?? ONLINE_TIERS.find((tier) => tier === options.storageClass),
      encryptionScope: this.scopeFor(options),
    };
    const chosenTier = options.choices?.storageClass;
    return chosenTier ? write({ ...carried, tier: chosenTier }) : this.send(name, carried, write);
  }

  private async send<T>(name: string, carried: Carried, write: (carried: Carried) => Promise<T>): Promise<T> {
    try {
      return await write(carried);
    } catch (error) {
      if (!(error instanceof ServiceError) || error.retryable) throw error;
      const forTags = carried.tags && error.status === 403 && error.kind === 'denied';
      const forTier = carried.tier && !this.settings.tier && hasCode(error, ...TIER_REFUSALS);
      if (!forTags && !forTier) throw error;
      // Only a success shows that the property was the cause.
      const result = await this.send(name, { ...carried, [forTier ? 'tier' : 'tags']: undefined }, write);
      this.losses.refused(forTier ? 'accessTier' : 'tags', name, error);
      return result;
    }
  }

  private async tagsOf(name: string, call?: Call): Promise<Tags | undefined> {
    const request = () => this.container.blob(name).getTags({ abortSignal: call?.signal });
    try {
      return (await ifFound(this.container.send(name, call, request)))?.tags;
    } catch (error) {
      if (!isStoreError(error, 'denied', 'unsupported') || error.retryable) throw error;
      this.losses.refused('tags', name, error);
      return undefined;
    }
  }
}

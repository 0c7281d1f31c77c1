// What others have set on an object, and how it passes to the object that continues it. A chmod is a PATCH, which
// leaves all of it alone. An insert, a compose and a rewrite with a body keep nothing that they do not name.
//
// Holds and retention are not in the table. While they are in force the object can be neither replaced nor deleted,
// so an edit or a rename fails and leaves it protected. Passing them on would only make a copy that nobody can remove.
import type { FileMetadata } from '@google-cloud/storage';
import type { CopyOptions, Inheritance, ObjectProperties } from '../../store/driver.js';
import { isStoreError } from '../../store/errors.js';
import type { Log } from '../../support/log.js';
import { classOf, metadataOf } from './resources.js';

export interface Property {
  name: string;
  /** It describes the bytes, so new bytes do not get it. */
  ofOldBytes?: boolean;
  /** It guards the bytes, so the parts of an upload get it too. */
  guardsBytes?: boolean;
  read(resource: FileMetadata): string | undefined;
  /** The fields that put `value` on a resource that is about to be written. */
  write(value: string, resource: FileMetadata): FileMetadata;
  /** The write goes ahead without the property if its refusal matches. */
  optional?: { refusal: RegExp; warning: string };
}

export const STORAGE_CLASSES = ['STANDARD', 'NEARLINE', 'COLDLINE', 'ARCHIVE'];
export const ARCHIVE = 'ARCHIVE';

/** What a listing must ask for, beside the fields of `describe`. */
export const PROPERTY_FIELDS = 'metageneration,customTime,kmsKeyName,acl(entity,role),contexts';

type Metadata = Record<string, string>;

const jsonOf = (entries: object) => (Object.keys(entries).length > 0 ? JSON.stringify(entries) : undefined);
const DEFAULT_ACL = "so the objects that replace them get the bucket's default ACL, which may let more people in";

export const CARRIED: readonly Property[] = [
  { name: 'metadataNames', read: (resource) => jsonOf(irregularEntries(resource)), write: respell },
  {
    name: 'customTime',
    // Emulators give the zero time for none.
    read: ({ customTime }) => (customTime?.startsWith('0001-') ? undefined : customTime),
    write: (customTime) => ({ customTime }),
  },
  {
    // Never optional: without its key an object could be read after the key is revoked.
    name: 'kmsKey',
    guardsBytes: true,
    // An object names the key's version, and a write takes only the key.
    read: ({ kmsKeyName }) => kmsKeyName?.replace(/\/cryptoKeyVersions\/[^/]+$/, ''),
    write: (kmsKeyName) => ({ kmsKeyName }),
  },
  {
    // STANDARD too, since the bucket's default may be another.
    name: 'storageClass',
    read: (resource) => STORAGE_CLASSES.find((known) => known !== ARCHIVE && known === classOf(resource)),
    write: (storageClass) => ({ storageClass }),
  },
  {
    name: 'archiveClass',
    ofOldBytes: true,
    read: ({ storageClass }) => (storageClass === ARCHIVE ? storageClass : undefined),
    write: (storageClass) => ({ storageClass }),
  },
  {
    name: 'acl',
    guardsBytes: true,
    read: ({ acl }) => jsonOf((acl ?? []).map(({ entity, role }) => ({ entity, role }))),
    write: (acl) => ({ acl: JSON.parse(acl) as FileMetadata['acl'] }),
    optional: {
      refusal: /setIamPolicy|\bACLs?\b|public access prevention/i,
      warning: `cannot keep the ACLs of objects, ${DEFAULT_ACL}`,
    },
  },
  {
    name: 'contexts',
    read({ contexts }) {
      const custom = Object.entries(contexts?.custom ?? {});
      return jsonOf(Object.fromEntries(custom.map(([name, payload]) => [name, { value: payload?.value }])));
    },
    write: (custom) => ({ contexts: { custom: JSON.parse(custom) as Record<string, { value: string }> } }),
    optional: { refusal: /storage\.objects\.\w+Context/, warning: 'cannot keep the contexts of objects' },
  },
];

/** The entries that `ObjectDetails` cannot give back: those with capitals, their twins, and those with no value. */
function irregularEntries({ metadata }: FileMetadata): Metadata {
  const entries = Object.entries(metadata ?? {}).map(([name, value]) => [name, String(value ?? '')] as const);
  const irregular = entries.filter(([name, value]) => name !== name.toLowerCase() || value === '');
  const folded = new Set(irregular.map(([name]) => name.toLowerCase()));
  return Object.fromEntries(entries.filter(([name]) => folded.has(name.toLowerCase())));
}

/** Gives names back their case. Names that differ only in case keep their own values, unless the entry was edited. */
function respell(irregular: string, resource: FileMetadata): FileMetadata {
  const original = JSON.parse(irregular) as Metadata;
  const shown = new Map(Object.entries(metadataOf({ metadata: original })));
  const wanted = new Map(Object.entries(resource.metadata ?? {}));
  const restored = Object.entries(original).flatMap(([name, old]) => {
    const value = wanted.get(name.toLowerCase());
    if (value === shown.get(name.toLowerCase())) return [[name, old] as const];
    return value === undefined ? [] : [[name, value] as const];
  });
  for (const [name] of restored) wanted.delete(name.toLowerCase());
  return { metadata: Object.fromEntries([...wanted, ...restored]) };
}

export class Properties {
  private readonly warned = new Set<string>();

  constructor(
    private readonly store: string,
    private readonly log: Log,
  ) {}

  of(key: string, resource: FileMetadata): ObjectProperties {
    const values = CARRIED.map((property) => [property.name, property.read(resource)] as const);
    return { store: this.store, key, values: Object.fromEntries(values.filter(([, value]) => value)) as Metadata };
  }

  isOurs(inherit: Inheritance | undefined): inherit is Inheritance {
    return inherit?.properties.store === this.store;
  }

  /** What the parts of an upload inherit. */
  forParts(inherit: Inheritance | undefined): Inheritance | undefined {
    if (!this.isOurs(inherit)) return undefined;
    const guards = [...this.carried(inherit)].filter(([{ guardsBytes }]) => guardsBytes);
    const values = Object.fromEntries(guards.map(([{ name }, value]) => [name, value]));
    return { ...inherit, properties: { ...inherit.properties, values } };
  }

  /** `resource` with all that it inherits. */
  applied(resource: FileMetadata, inherit: Inheritance | undefined): FileMetadata {
    return withProperties(resource, this.carried(inherit));
  }

  /** Writes `resource` with all that it inherits and that we have the right to set. */
  async write(
    resource: FileMetadata,
    { inherit, withoutAcl }: CopyOptions,
    send: (resource: FileMetadata) => Promise<FileMetadata>,
  ): Promise<FileMetadata> {
    const carried = new Map([...this.carried(inherit)].filter(([{ name }]) => !(withoutAcl && name === 'acl')));
    const warnings = new Map<string, string>();
    for (;;) {
      let written: FileMetadata;
      try {
        written = await send(withProperties(resource, carried));
      } catch (error) {
        if (!isStoreError(error, 'denied', 'invalid')) throw error;
        const refused = [...carried.keys()].find(({ optional }) => optional?.refusal.test(error.message));
        if (!refused?.optional) throw error;
        carried.delete(refused);
        warnings.set(refused.name, `${refused.optional.warning}: ${error.message}`);
        continue;
      }
      // An ACL that we may not read is left out of a reply, as if the bucket had none. That of our own object is not.
      if (!withoutAcl && this.isOurs(inherit) && !inherit.properties.values.acl && written.acl?.length) {
        warnings.set('acl', `cannot read the ACLs of objects without storage.objects.getIamPolicy, ${DEFAULT_ACL}`);
      }
      for (const [name, warning] of warnings) if (!this.warned.has(name)) this.log.warn(warning);
      for (const name of warnings.keys()) this.warned.add(name);
      return written;
    }
  }

  private carried(inherit: Inheritance | undefined): Map<Property, string> {
    const carried = new Map<Property, string>();
    if (!this.isOurs(inherit)) return carried;
    for (const property of CARRIED) {
      const value = inherit.properties.values[property.name];
      if (value !== undefined && !(property.ofOldBytes && inherit.newBytes)) carried.set(property, value);
    }
    return carried;
  }
}

function withProperties(resource: FileMetadata, carried: Map<Property, string>): FileMetadata {
  return [...carried].reduce((built, [property, value]) => ({ ...built, ...property.write(value, built) }), resource);
}

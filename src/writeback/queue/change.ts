import type { ObjectInfo } from '../../store/driver.js';
import { TOKEN_NAME } from '../../store/formats/write-token.js';
import { isDirectoryKey } from '../../store/keys.js';
import { deferred, type Deferred } from '../../support/promises.js';
import type { FileState, FileStateRecord, Milestone } from '../file-state.js';

export type Intent =
  | { kind: 'store'; file: FileState }
  | { kind: 'delete' }
  /** The directory must go on existing: it gets a marker if nothing else in the bucket implies it. */
  | { kind: 'keep' };

/** A write that was sent, and may have landed though no reply came. */
export interface Attempt extends Milestone {
  /** A unique value in the object's metadata, by which a later HEAD recognises this write. */
  token: string;
  /** Identifies the write in place of the token, for a copy that kept its source's metadata. */
  contentId?: string;
  /** The size that the finished object must have. */
  size?: number;
  /** For an append, our name in the object's lineage. */
  writer?: string;
  /** It copies an object that stays where it is. */
  isClone?: boolean;
  /** For an append: the store said no to every try. */
  wasRefused?: boolean;
  file: FileState | undefined;
}

export interface ChangeRecord {
  intent: Intent['kind'];
  stored: ObjectInfo | null;
  duplicated?: string;
  spared?: string;
  /** For a deletion: when it was asked for, and the token of the write that it undoes, if that is known. */
  deletion?: { at: number; token?: string };
  attempts: (Omit<Attempt, 'file'> & { copy?: string })[];
  copy?: FileStateRecord;
}

/** Bounds the record in a long outage. Each older attempt has already been checked by several HEADs. */
const ATTEMPTS_KEPT = 8;

/** The difference, at one key, between the bucket and the mount. A later intent replaces an earlier one. */
export class Change {
  attempts: Attempt[] = [];
  /** A write's outcome is unknown, so the next step is a HEAD of the key. */
  inDoubt = false;
  /** This deletion was sent, and got no answer. */
  mayHaveDeleted = false;
  /** The stored object has been copied to its new name, so deleting it only ends a rename. */
  movedAway = false;
  /** A version at this key whose bytes a rename has copied to another. */
  duplicated: string | undefined;
  /** A version at this key that a rename failed to copy. It is the only copy, so no conflict may overwrite it. */
  spared: string | undefined;
  running = false;
  /** The upload under way. */
  upload: { file: FileState; size: number; cancel: AbortController } | undefined;
  /** The files whose uploads to this key are in flight or in doubt. */
  readonly claimed: FileState[] = [];
  /** Consecutive transient failures, which set the backoff. */
  retries = 0;
  /** Consecutive refusals that a HEAD of the key contradicted. */
  contradictions = 0;
  /** Consecutive writes of appends that another writer came before. */
  racesLost = 0;
  private queuedAt = 0;
  /** The record that an earlier mount left, while this change is still the same. */
  private replayed: ChangeRecord | undefined;
  private update: Deferred<Error | undefined> | undefined;

  constructor(
    readonly key: string,
    public intent: Intent,
    /** What we last knew the key to hold. Whatever we send is conditional on it. */
    public stored: ObjectInfo | null,
  ) {}

  get file(): FileState | undefined {
    return this.intent.kind === 'store' ? this.intent.file : undefined;
  }

  /** The file, if all that it does is append to what the key holds, or make the object where there is none. */
  get appender(): FileState | undefined {
    const { file, key, stored } = this;
    if (!file?.appends || file.appends.renamed || file.key !== key) return undefined;
    return (file.origin ? file.origin.key === key : stored === null) ? file : undefined;
  }

  /** Whether the stored bytes live on elsewhere, so that the trash has no need of them. */
  get isPreserved(): boolean {
    return this.stored !== null && this.stored.version === this.duplicated;
  }

  /** An earlier mount may have done it already, and someone may have stored the same bytes again since. */
  get isReplayedDeletion(): boolean {
    const { replayed, stored, key } = this;
    return replayed?.intent === 'delete' && stored !== null && stored === replayed.stored && !isDirectoryKey(key);
  }

  /** Whether the object is a later write than the one that a repeated deletion meant. An MD5 version cannot tell. */
  outlivesDeletion({ modified, details }: ObjectInfo): boolean {
    const { stored, deletion, key } = this;
    const isRepeated = this.isReplayedDeletion || (this.mayHaveDeleted && !isDirectoryKey(key));
    if (!isRepeated || !deletion || !stored) return false;
    if (deletion.token !== undefined) return deletion.token !== details?.metadata[TOKEN_NAME];
    return modified > deletion.at && Math.floor(modified / 1000) !== Math.floor(stored.modified / 1000);
  }

  private get deletion(): ChangeRecord['deletion'] {
    if (this.intent.kind !== 'delete') return undefined;
    if (this.isReplayedDeletion) return this.replayed?.deletion;
    return { at: this.queuedAt, token: this.stored?.details?.metadata[TOKEN_NAME] };
  }

  setIntent(intent: Intent): void {
    this.mayHaveDeleted = false;
    this.intent = intent;
    this.replayed = undefined;
    this.queuedAt = Date.now();
  }

  addAttempt(attempt: Attempt): void {
    this.attempts = [...this.attempts.filter((other) => other !== attempt), attempt].slice(-ATTEMPTS_KEPT);
  }

  restore(record: ChangeRecord): void {
    ({ duplicated: this.duplicated, spared: this.spared } = record);
    this.replayed = record;
  }

  /** Resolves when the change is next updated, or with the transient error that delays it. */
  nextUpdate(): Promise<Error | undefined> {
    return (this.update ??= deferred()).promise;
  }

  announce(transient?: Error): void {
    this.update?.resolve(transient);
    this.update = undefined;
  }

  toRecord(): ChangeRecord {
    return {
      intent: this.intent.kind,
      stored: this.stored && { ...this.stored, details: undefined },
      duplicated: this.duplicated,
      spared: this.spared,
      deletion: this.deletion,
      attempts: this.attempts.map(({ file, ...attempt }) => ({ ...attempt, copy: file?.id })),
      copy: this.file?.toRecord(),
    };
  }
}

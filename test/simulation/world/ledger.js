// What the users of the simulated world were promised since it last settled. It knows nothing of the product's insides:
// it hears which calls returned, what was reported, and what the buckets stored.
//
// A `File` is followed through renames, and each flush gives it a new `Version`. A version that was acknowledged must
// survive unless someone replaced or deleted it. One that was certainly replaced or deleted must not come back.

/** What an acknowledged call is promised to outlast. */
export const OUTLASTS = { nothing: 0, kill: 1, powerCut: 2 };
/** How long after a blind write has returned it may still win over another writer's, by a late try or a coarse time. */
const BLIND_MARGIN = 4000;

export const withoutConflictSuffix = (path) => path.replace(/\.conflict-[\w-]+$/, '');

/** One call's effect. `isAcknowledged` is set if it succeeds, and `isUndone` by a crash that it need not outlast. */
export class Effect {
  isAcknowledged = false;
  isUndone = false;
  outlasts = OUTLASTS.nothing;

  constructor(actor) {
    this.actor = actor;
  }

  get isCertain() {
    return this.isAcknowledged && !this.isUndone;
  }
}

class File {
  effects = [];
  /** The mode, xattr and mtime that were set on it. */
  attributes = {};
  moves = [];

  constructor(path) {
    this.firstPath = path;
    this.paths = new Set([path]);
  }

  /** Where it may be now, if no rename was refused or undone. */
  get places() {
    const last = this.moves.findLastIndex(({ effect }) => effect.isCertain);
    return [last < 0 ? this.firstPath : this.moves[last].to, ...this.moves.slice(last + 1).map(({ to }) => to)];
  }
}

export class Ledger {
  versions = [];
  /** The paths that `sync` has named as failed, and those at which a call was refused. */
  reported = new Set();
  refused = new Set();
  /** Something has happened that may make the store refuse a change, which nobody need have heard of yet. */
  mayRefuse = false;
  /** Each object that a bucket has stored: its `actor`, `key`, `bytes` and `time`. */
  #stored = [];
  #blindWrites = [];
  #effects = [];
  #actorsAt = new Map();

  /** `files` maps each path to its bytes. */
  constructor(clock, files) {
    this.clock = clock;
    for (const [path, bytes] of files) {
      const made = Object.assign(new Effect(), { isAcknowledged: true, isOwed: true });
      this.addVersion(this.newFile(path), bytes, made);
      this.#stored.push({ key: path, bytes, time: clock.now });
    }
  }

  newFile(path) {
    return new File(path);
  }

  /** An actor is about to change what is at these paths. */
  begin(actor, ...paths) {
    for (const path of paths) this.#actorsAt.set(path, (this.#actorsAt.get(path) ?? new Set()).add(actor));
    const effect = new Effect(actor);
    this.#effects.push(effect);
    return effect;
  }

  /** The version is owed to its writer once `made.isOwed` is set. */
  addVersion(file, bytes, made, parent) {
    const version = { file, bytes, made, parent, time: this.clock.now, successors: [], removals: [] };
    file.effects.push(made);
    parent?.successors.push(version);
    this.versions.push(version);
    return version;
  }

  remove(version, effect) {
    version.removals.push(effect);
    version.file.effects.push(effect);
  }

  move(file, to, effect) {
    file.moves.push({ to, effect });
    file.paths.add(to);
    file.effects.push(effect);
  }

  noteStored(actor, key, bytes) {
    this.#stored.push({ actor, key, bytes, time: this.clock.now });
  }

  wasStoredSince(key, time) {
    return this.#stored.some((object) => object.key === key && object.time >= time);
  }

  /** A write that looks at nothing, and may replace whatever is at the key. With `actor`, only what others put there. */
  noteBlindWrite(key, actor) {
    this.#blindWrites.push({ key, actor, time: this.clock.now });
  }

  noteCrash(actor, outlasted) {
    for (const effect of this.#effects)
      if (effect.actor === actor && effect.outlasts < outlasted) effect.isUndone = true;
  }

  /** Takes the actor's effects so far, and gives the function to call if a sync shows them all to be in the bucket. */
  beginSync(actor) {
    const effects = this.#effects.filter((effect) => effect.actor === actor && effect.hasEnded);
    return () => effects.forEach((effect) => (effect.outlasts = OUTLASTS.powerCut));
  }

  /** The versions that a mount may show at a path. */
  versionsAt(path) {
    const wasThere = ({ bytes }) => this.#stored.some((object) => object.key === path && object.bytes.equals(bytes));
    return this.versions.filter(
      (version) => version.file.paths.has(path) || (this.isShared(version.file) && wasThere(version)),
    );
  }

  /** With one writer, and a store that refuses nothing, no call has cause to fail for good. */
  get isPeaceful() {
    return !this.mayRefuse && new Set([...this.#actorsAt.values()].flatMap((actors) => [...actors])).size <= 1;
  }

  /** Several actors have worked at its paths, so it may have been copied, moved or brought back by any of them. */
  isShared(file) {
    return this.#actorsOf(file).size > 1;
  }

  isChangedByOthers(file, actor) {
    return [...this.#actorsOf(file)].some((other) => other !== actor);
  }

  /** Nothing has happened to the file but what one actor asked for. */
  isUndisturbed(file) {
    const isTroubled = [...file.paths].some((path) => this.reported.has(path) || this.refused.has(path));
    return !isTroubled && !this.isShared(file) && !file.effects.some(({ isUndone }) => isUndone);
  }

  /** The file's one possible state is its last version, at its last path. */
  isExact(version) {
    const { file, successors, removals } = version;
    const isOverwritten = this.#blindWrites.some(({ key, actor }) => !actor && file.paths.has(key));
    return (
      successors.length + removals.length === 0 &&
      !isOverwritten &&
      this.isUndisturbed(file) &&
      file.effects.every(({ isCertain }) => isCertain)
    );
  }

  /** Whether it would be wrong to find the version at this path. */
  isGone(version, path) {
    const isReplaced = ({ removals, successors }) =>
      removals.some(({ isCertain }) => isCertain) || successors.some((next) => next.made.isCertain || isReplaced(next));
    return this.isUndisturbed(version.file) && (isReplaced(version) || !version.file.places.includes(path));
  }

  /** `files` is what the store holds once all is quiet, and `recovered` the bytes of each file that was set aside. */
  *violations(files, recovered) {
    const matches = (version, path, bytes) =>
      version.bytes.equals(bytes) &&
      (version.file.paths.has(withoutConflictSuffix(path)) ||
        version.file.paths.has(path) ||
        this.isShared(version.file));
    const isHeld = (version) => [...files].some(([path, bytes]) => matches(version, path, bytes));
    // To store the same bytes again may leave the object's version as it was, and another writer may then replace both.
    const isTwinReplaced = ({ file, bytes, made }) =>
      this.versions.some(
        (twin) =>
          twin.made !== made &&
          this.isShared(file) &&
          twin.bytes.equals(bytes) &&
          [...twin.removals, ...twin.successors.map((next) => next.made)].some(({ actor }) => actor !== made.actor),
      );
    const isAccountedFor = (version, mayBeAside) =>
      isHeld(version) ||
      isTwinReplaced(version) ||
      version.removals.length > 0 ||
      this.#wasOverwritten(version) ||
      (mayBeAside && this.#isSetAside(version, recovered)) ||
      version.successors.some((next) => isAccountedFor(next, mayBeAside && !this.#wasStored(version)));

    for (const version of this.versions) {
      const { file, bytes, made } = version;
      const where = [...file.paths].join(' or ');
      if (this.isExact(version) && !files.get(file.places[0])?.equals(bytes)) {
        yield `${file.places[0]} should hold its ${bytes.length} bytes, and holds ${files.get(file.places[0])?.length}`;
      }
      if (made.isOwed && !made.isUndone && bytes.length > 0 && !isAccountedFor(version, true)) {
        yield `lost: the version of ${bytes.length} bytes at ${where}`;
      }
    }
    for (const [path, bytes] of files) {
      const candidates = this.versions.filter((version) => matches(version, path, bytes));
      if (
        candidates.some(
          (version) => !this.isGone(version, path) || !this.isGone(version, withoutConflictSuffix(path)),
        ) ||
        (bytes.length === 0 && this.mayRefuse)
      )
        continue;
      yield `${path} holds ${bytes.length} bytes that ${candidates.length > 0 ? 'were deleted or replaced' : 'nobody put there'}`;
    }
  }

  #actorsOf({ paths }) {
    return new Set([...paths].flatMap((path) => [...(this.#actorsAt.get(path) ?? [])]));
  }

  #storings({ bytes, time }) {
    return this.#stored.filter((object) => object.time >= time && object.bytes.equals(bytes));
  }

  #wasStored(version) {
    return this.#storings(version).length > 0;
  }

  #wasOverwritten(version) {
    // After another's change, a mount's handle on the old file and its new file of that name are two writers.
    const isRivalled = (write, time) => write.time > time && this.isShared(version.file);
    return this.#storings(version).some(({ key, time, actor }) =>
      this.#blindWrites.some(
        (write) =>
          write.key === key &&
          write.time + BLIND_MARGIN >= time &&
          (!write.actor || (actor && (actor !== write.actor || isRivalled(write, time)))),
      ),
    );
  }

  /** It was reported, and `recovered/` has each byte in which it differs from the last version that was stored. */
  #isSetAside(version, recovered) {
    // The same bytes may have been stored by another write, so a version that seems stored may be set aside whole.
    let base = this.#wasStored(version) ? undefined : version.parent;
    // A handle cannot tell versions of equal bytes apart, so the object beneath may be older than the parent.
    while (base && !this.#storings({ ...base, time: 0 }).length) base = base.parent;
    const isNamed =
      [...version.file.paths].some((path) => this.reported.has(path)) ||
      (this.isShared(version.file) && this.reported.size > 0);
    const isKept = (byte, at) =>
      byte === 0 || byte === base?.bytes[at] || recovered.some((bytes) => bytes[at] === byte);
    return isNamed && version.bytes.every(isKept);
  }
}

// Presents several members as one driver. There is no index: a file is located by asking the members, and anything
// cached here is only a hint.
import { LRUCache } from 'lru-cache';
import type {
  Call,
  CopyOptions,
  Driver,
  MultipartUpload,
  ObjectDetails,
  ObjectInfo,
  ObjectRef,
} from '../../store/driver.js';
import { ifFound, isStoreError, notFound, requireExpected, sourceChanged, StoreError } from '../../store/errors.js';
import { isDirectoryKey } from '../../store/keys.js';
import { cannotSign } from '../../store/links.js';
import { inDoubt, outcomeOf } from '../../store/outcome.js';
import { sameBytes } from '../../store/versions.js';
import { Copier } from '../../transfer/relay.js';
import { Aliases } from './aliases.js';
import { byRank, firstWins, locate, memberFor, type Layout, type PlacementRequest } from './layout.js';
import { headIfAny, type Member } from './member.js';
import { MergedListing, pageOf } from './merged-listing.js';
import { removeEverywhere } from './removal.js';
import { ReadRedirects, ResumableRead } from './resumable-read.js';
import { WriteResolver } from './write-resolver.js';

/** How many times a read follows a file that has moved to another member. */
const MAX_FOLLOWS = 3;

type Write = (member: Member, driver: Driver, expect: CopyOptions['expect']) => Promise<ObjectInfo>;

export function createUnion(layout: Layout): Driver {
  const { provenance } = layout;
  const isPool = layout.winner === 'newest';
  const listing = new MergedListing(layout.overlap);
  const redirects = new ReadRedirects();
  const copier = new Copier();
  const resolver = new WriteResolver(layout);
  const aliases = layout.overlap < Infinity ? new Aliases() : undefined;
  /** The details given to `beginUpload`, for members that apply details only at completion. */
  const firstDetails = new LRUCache<string, ObjectDetails>({ max: 10_000 });

  function show<T extends ObjectInfo>(object: T): T {
    const shown = provenance.present(object);
    return aliases?.note(shown) ?? shown;
  }

  async function head(key: string, call?: Call) {
    const [winner] = await locate(layout, key, 'winner', call);
    if (!winner) throw notFound(key);
    return show(winner.object);
  }

  function hostOf({ key, id }: MultipartUpload): Member {
    const member = memberFor(layout, id);
    if (!member) throw new StoreError('no-upload', `the upload of "${key}" was begun on no member of this store`);
    return member;
  }

  /** While a member is down, a pool may use its cached listing to decide that a key is new, and for nothing else. */
  const forNewName = (call?: Call): Call => ({ ...call, authoritative: layout.winner === 'first' });

  /** The copies that a write is about to replace, the winner first. */
  async function replicasFor(key: string, expect: CopyOptions['expect'], host: Member | undefined, call?: Call) {
    const wanted = host && host !== layout.members[0] ? 'all' : 'winner';
    const first = typeof expect === 'string' ? { ...call, authoritative: true } : forNewName(call);
    let replicas = await locate(layout, key, wanted, first);
    if (expect === undefined && replicas.length > 0 && !first.authoritative) {
      replicas = await locate(layout, key, wanted, { ...call, authoritative: true });
    }
    requireExpected(key, expect, replicas[0]?.object.version);
    await layout.distinctness.require(replicas, call);
    return replicas;
  }

  async function commit(request: PlacementRequest, options: CopyOptions, send: Write, call?: Call, host?: Member) {
    const { key } = request;
    const [first] = layout.members;
    const unanswered = new Set<Member>();
    try {
      // The first member's copy always wins, so its own conditional write is enough.
      if (first && firstWins(layout, key) && options.expect?.startsWith(first.tag) && (host ?? first) === first) {
        return show(await send(first, first.driver, options.expect));
      }
      const before = await replicasFor(key, options.expect, host, call);
      const write = { key, options, before, unanswered };
      const isFile = !isDirectoryKey(key);
      const looks = before.length > 0 ? { ...call, authoritative: true } : forNewName(call);
      const writeTo = async (member: Member, driver: Driver) => {
        const held = before.find((replica) => replica.member === member)?.object.version ?? null;
        const outcome = await outcomeOf(send(member, driver, options.expect === undefined ? undefined : held));
        switch (outcome.kind) {
          case 'applied':
            return { member, object: outcome.value };
          case 'refused':
            throw outcome.error;
          case 'unknown':
            unanswered.add(member);
            if (isFile && isStoreError(outcome.error, 'precondition', 'no-upload')) {
              await resolver.confirmIfLanded(write, member, looks);
            }
            throw outcome.error;
        }
      };
      const holder = before[0]?.member;
      const { member, object } = await (host
        ? writeTo(host, host.driver)
        : layout.place({ ...request, holder }, writeTo));
      // From here on, any failure leaves the write in doubt.
      unanswered.add(member);
      if (isFile) await resolver.confirm(write, member, object, looks);
      return show(object);
    } catch (error) {
      throw unanswered.size > 0 ? inDoubt(error) : error;
    } finally {
      listing.noteChange();
    }
  }

  async function copyAcross(
    from: Member,
    source: ObjectRef,
    to: Driver,
    key: string,
    options: CopyOptions,
    call?: Call,
  ) {
    const found = await headIfAny(from.driver, source.key, { ...call, authoritative: true });
    if (found?.version !== source.version) throw sourceChanged(source);
    const original = provenance.present(found);
    const plain = options.details ?? original.details;
    const details = isDirectoryKey(key) ? plain : provenance.stamp(plain, original, key);
    const { object } = await copier.relay(
      from.driver,
      source,
      to,
      key,
      { ...options, details, storageClass: undefined },
      call,
    );
    return { ...object, details };
  }

  /** Storage classes are provider-specific, so one is kept only on the member that it came from. */
  function optionsOn<T extends CopyOptions>(member: Member, options: T, expect: CopyOptions['expect']): T {
    const storageClass = (options.near ?? options.expect)?.startsWith(member.tag) ? options.storageClass : undefined;
    const details = options.details && provenance.hide(options.details);
    // A member's name means nothing to a pool within that member.
    const choices = isPool && options.choices ? { ...options.choices, member: undefined } : options.choices;
    return { ...options, details, expect, storageClass, choices };
  }

  return {
    capabilities: layout.capabilities,
    validate: (key, details) => layout.validate(key, details),
    head,

    async list(request, call) {
      const merged = await listing.page(layout.members, request, call);
      const page = pageOf(merged, (copies) => copies.sort((a, b) => byRank(layout, a, b))[0]);
      const objects = page.objects.map((object) => provenance.present(object));
      return { ...page, objects: (await aliases?.complete(objects, (key) => ifFound(head(key, call)))) ?? objects };
    },

    async read(object, range, sink, call) {
      aliases?.noteUse(object);
      const read = new ResumableRead(range, sink, call);
      for (let follows = 0, copy = redirects.get(object) ?? object; ; follows++) {
        try {
          const member = memberFor(layout, copy.version);
          if (!member) throw new StoreError('precondition', `"${object.key}" is no longer where it was`);
          await read.from(member.driver, copy);
          return;
        } catch (error) {
          if (!isStoreError(error, 'precondition', 'not-found') || follows === MAX_FOLLOWS) throw error;
          const found = await head(object.key, call);
          if (!sameBytes(found, { modified: 0, ...object }) && !sameBytes(found, { modified: 0, ...copy })) throw error;
          redirects.set(object, (copy = found));
        }
      }
    },

    put(key, body, options, call) {
      const write: Write = (member, driver, expect) => driver.put(key, body, optionsOn(member, options, expect), call);
      return commit({ key, details: options.details, choices: options.choices }, options, write, call);
    },

    async copy(source, key, options, call) {
      const from = memberFor(layout, source.version);
      if (!from) throw sourceChanged(source);
      const write: Write = (member, driver, expect) => {
        const own = optionsOn(member, options, expect);
        if (member !== from) return copyAcross(from, source, driver, key, own, call);
        return driver.copy(source, key, { ...own, storageClass: options.storageClass }, call);
      };
      return commit({ key, details: options.details, source: from }, options, write, call);
    },

    delete: (deletions, call) => removeEverywhere(layout, deletions, call).finally(() => listing.noteChange()),

    async beginUpload(key, options, call) {
      const source = options.near === undefined ? undefined : memberFor(layout, options.near);
      const isPlaced = !isPool && !source && options.choices?.tier !== 'cold';
      const [winner] = isPlaced ? [] : await locate(layout, key, 'winner', forNewName(call));
      const request = { key, details: options.details, choices: options.choices, holder: winner?.member, source };
      const upload = await layout.place(request, (member, driver) =>
        driver.beginUpload(key, optionsOn(member, options, undefined), call),
      );
      if (!layout.capabilities.multipart.detailsAtCompletion) firstDetails.set(upload.id, options.details);
      return upload;
    },

    putPart: async (upload, number, body, call) => hostOf(upload).driver.putPart(upload, number, body, call),

    async copyPart(upload, number, source, range, call) {
      const host = hostOf(upload);
      if (!source.version.startsWith(host.tag)) throw new StoreError('unsupported', 'the source is on another member');
      return host.driver.copyPart(upload, number, source, range, call);
    },

    async completeUpload(upload, parts, options, call) {
      const details = firstDetails.get(upload.id) ?? options.details;
      const write: Write = (member, driver, expect) =>
        driver.completeUpload(upload, parts, optionsOn(member, { ...options, details }, expect), call);
      const object = await commit({ key: upload.key }, options, write, call, hostOf(upload));
      firstDetails.delete(upload.id);
      return object;
    },

    async abortUpload(upload, call) {
      firstDetails.delete(upload.id);
      await memberFor(layout, upload.id)?.driver.abortUpload(upload, call);
    },

    async sign(key, link, call) {
      const { write } = link;
      async function signOn(member: Member, driver: Driver, expect?: CopyOptions['expect']) {
        if (!driver.sign) throw cannotSign(`its member ${member.name} has no links`);
        const signed = await driver.sign(key, { ...link, write: write && optionsOn(member, write, expect) }, call);
        return isPool ? { ...signed, member: member.name } : signed;
      }
      const host = write?.part && hostOf({ key, id: write.part.id });
      if (host) return signOn(host, host.driver);
      const [winner] = await locate(layout, key, 'winner', call);
      if (link.method === 'GET') {
        if (!winner) throw notFound(key);
        return signOn(winner.member, winner.member.driver);
      }
      requireExpected(key, write?.expect, winner?.object.version);
      return layout.place({ key, choices: write?.choices, holder: winner?.member }, (member, driver) =>
        signOn(member, driver, write?.expect && (member === winner?.member ? write.expect : null)),
      );
    },

    close() {
      for (const { driver } of layout.members) driver.close();
    },
  };
}

// Tiers: a hot store for new files and a cold one for the rest. Where both hold a key, the hot copy wins.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Driver } from '../../store/driver.js';
import { isDirectoryKey } from '../../store/keys.js';
import { tagFor } from '../../store/member-tags.js';
import type { CompositeSettings, NamedDriver } from '../index.js';
import { commonCapabilities } from '../members/capabilities.js';
import { Distinctness } from '../members/distinctness.js';
import type { Layout, PlacementRequest } from '../members/layout.js';
import { canHold, withTag, type Member } from '../members/member.js';
import { Provenance } from '../members/provenance.js';
import { createUnion } from '../members/union.js';
import { MoveIntents, type Wait } from './move-intents.js';
import { Mover, type Tier } from './mover.js';
import { Sweeper, type SweepTimes } from './sweeper.js';

/**
 * How long a move leaves a file on both members, in milliseconds. A look at both that takes less cannot miss it, so
 * they can be asked at once. Every machine must use the same value.
 */
const OVERLAP = 3000;

/** For tests, which cannot wait so long. */
interface Timing {
  overlap?: number;
  wait?: Wait;
}

export interface Tiers {
  driver: Driver;
  sweeper: Sweeper;
}

export function createTiers(
  stores: Record<Tier, NamedDriver>,
  { overlap = OVERLAP, wait = sleep, ...settings }: CompositeSettings & SweepTimes & Timing,
): Tiers {
  const memberAt = (tier: Tier): Member => {
    const tag = tagFor(tier);
    return { name: stores[tier].name, tag, driver: withTag(stores[tier].driver, tag) };
  };
  const [hot, cold] = [memberAt('hot'), memberAt('cold')];
  const intents = new MoveIntents(hot.driver, settings.timeout, wait);

  /** New bytes are hot unless chosen otherwise. A cold file that only gets a new name or new details stays cold, which costs no download. */
  function homeOf({ key, details, choices, holder, source }: PlacementRequest): Member {
    const staysCold =
      (source === cold || choices?.tier === 'cold') &&
      holder !== hot &&
      !isDirectoryKey(key) &&
      cold.driver.capabilities.writable;
    return staysCold && canHold(cold.driver, key, details) ? cold : hot;
  }

  const layout: Layout = {
    members: [hot, cold],
    capabilities: commonCapabilities(
      () => [hot, cold],
      () => [hot],
      { addsMarkers: true },
    ),
    log: settings.log,
    provenance: new Provenance(settings.height),
    distinctness: new Distinctness(settings.name),
    memberTimeout: settings.memberTimeout,
    winner: 'first',
    overlap,
    awaitMoves: (keys, call) => intents.awaitMoves(keys, call),
    validate: (key, details) => hot.driver.validate(key, details),
    place(request, write) {
      const home = homeOf(request);
      return write(home, home.driver);
    },
  };
  const driver = createUnion(layout);
  const mover = new Mover(layout, { hot, cold }, driver, intents, { wait, timeout: settings.timeout });
  return { driver, sweeper: new Sweeper(driver, hot.driver, mover, settings) };
}

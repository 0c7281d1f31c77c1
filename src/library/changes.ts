// Tells listeners what was changed through a store and its views.
import { StoreError } from '../store/errors.js';
import { isReserved } from '../store/formats/reserved.js';

const EVENTS = ['stored', 'deleted', 'renamed'];

export interface StoreChange {
  key: string;
  /** Of the view that made the change. */
  context?: unknown;
}

export interface StoreEvents {
  stored: StoreChange;
  deleted: StoreChange;
  renamed: StoreChange & { from: string };
}

export type ChangeListener<Event extends keyof StoreEvents> = (change: StoreEvents[Event]) => void;

type Change = StoreChange & { from?: string };

interface Subscription {
  event: keyof StoreEvents;
  /** Of the view that listens. */
  prefix: string;
  listener: (change: never) => void;
}

/** A rename across the edge of a view is a new file or a deletion within it. */
function seenFrom(prefix: string, event: keyof StoreEvents, { key, from, ...rest }: Change): [string, Change] | [] {
  const [to, old] = [key, from].map((one) => (one?.startsWith(prefix) ? one.slice(prefix.length) : undefined));
  if (to === undefined) return old === undefined ? [] : ['deleted', { ...rest, key: old }];
  if (old !== undefined) return [event, { ...rest, key: to, from: old }];
  return [event === 'renamed' ? 'stored' : event, { ...rest, key: to }];
}

export class Changes {
  private subscriptions: Subscription[] = [];

  add(subscription: Subscription): void {
    if (!EVENTS.includes(subscription.event))
      throw new StoreError('invalid', `a store's events are ${EVENTS.join(', ')}`);
    this.subscriptions.push(subscription);
  }

  remove({ event, prefix, listener }: Subscription): void {
    this.subscriptions = this.subscriptions.filter(
      (one) => one.event !== event || one.prefix !== prefix || one.listener !== listener,
    );
  }

  /** Listeners run in a microtask, so that one that throws does not fail a change that has been made. */
  announce(event: keyof StoreEvents, change: Change): void {
    if (isReserved(change.key)) return;
    for (const { event: wanted, prefix, listener } of this.subscriptions) {
      const [seen, relative] = seenFrom(prefix, event, change);
      if (seen === wanted) queueMicrotask(() => listener(relative as never));
    }
  }
}

// What the unanswered calls have done so far. With it, the next server neither repeats one nor fails it.
import type { StateLog, Table } from '../../support/state-log.js';
import type { Effect, Once } from '../../vfs/api.js';

export class Effects {
  /** By request id. */
  private readonly effects = new Map<number, Effect>();
  private readonly table: Table<[number, Effect], Effect>;

  constructor(private readonly state: StateLog) {
    this.table = state.table<[number, Effect], Effect>('effects', {
      keyOf: ([unique]) => unique,
      rowOf: ([, effect]) => effect,
      all: () => this.effects,
    });
  }

  restore(unanswered: ReadonlySet<number>): void {
    for (const [unique, effect] of this.table.restored) {
      if (unanswered.has(Number(unique))) this.effects.set(Number(unique), effect);
      else this.table.remove(unique);
    }
  }

  onceFor(unique: number): Once | undefined {
    if (!this.state.isOn) return undefined;
    return {
      earlier: this.effects.get(unique),
      note: (done) => {
        const effect = { ...done, at: Date.now() };
        this.effects.set(unique, effect);
        this.table.save([unique, effect]);
      },
    };
  }

  /** Call after the reply is written. */
  answered(unique: number): void {
    if (this.effects.delete(unique)) this.table.removeLater(unique);
  }
}

// The headers, metadata and inherited properties that a write is sent with.
import {
  inheritedFrom,
  type Driver,
  type ObjectDetails,
  type ObjectInfo,
  type WriteOptions,
} from '../../store/driver.js';
import { fitted, withEntry } from '../../store/formats/details.js';
import { encodeLineage, LINEAGE_NAME, type Lineage } from '../../store/formats/lineage.js';
import { timeWasSet } from '../../store/formats/posix-metadata.js';
import { TOKEN_NAME } from '../../store/formats/write-token.js';
import type { Edits } from '../file-state.js';

/** The headers and metadata for an object about to be written. `origin` has its details as they are now. */
export type ComposeDetails = (write: {
  key: string;
  origin: ObjectInfo | undefined;
  edits: Edits;
  newBytes: boolean;
}) => ObjectDetails;

export class OptionsComposer {
  constructor(
    private readonly store: Driver,
    private readonly compose: ComposeDetails,
  ) {}

  optionsFor(key: string, origin: ObjectInfo | undefined, edits: Edits, newBytes: boolean): WriteOptions {
    return { details: this.compose({ key, origin, edits, newBytes }), ...inheritedFrom(origin, { newBytes }) };
  }

  withLineage(key: string, options: WriteOptions, lineage: Lineage | undefined, size: number): WriteOptions {
    if (!lineage) return options;
    const details = withEntry(
      options.details,
      LINEAGE_NAME,
      encodeLineage(lineage, key, size, options.details.metadata),
    );
    return { ...options, details: fitted(this.store, key, details, [LINEAGE_NAME]) };
  }

  /** Where other metadata leaves no room, the entries that we add unasked give way. */
  withToken(key: string, options: WriteOptions, token: string, edits: Edits): WriteOptions {
    const optional = timeWasSet(edits) ? ['ctime', TOKEN_NAME] : ['ctime', 'mtime', TOKEN_NAME];
    const details = withEntry(options.details, TOKEN_NAME, token);
    return { ...options, details: fitted(this.store, key, details, optional) };
  }
}

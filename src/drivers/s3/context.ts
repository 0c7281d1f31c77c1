// What the parts of one S3 driver share.
import type { Capabilities } from '../../store/driver.js';
import type { Log } from '../../support/log.js';
import type { Preset } from './presets.js';
import type { Session } from './session.js';

export type Headers = Record<string, string>;

export interface Context {
  readonly session: Session;
  readonly bucket: string;
  readonly identity: string;
  /** Replaced when a compatible store names itself in a reply. */
  preset: Preset;
  /** Updated in place with what the store is seen to do. The wrappers read them before each call. */
  readonly capabilities: Capabilities;
  readonly log: Log;
  /** Logs a warning, unless one on this topic has been logged. */
  readonly warnOnce: (topic: string, message: string, fields?: object) => void;
}

export function onceForEachTopic(log: Log): Context['warnOnce'] {
  const said = new Set<string>();
  return (topic, message, fields = {}) => {
    if (!said.has(topic)) log.warn(fields, message);
    said.add(topic);
  };
}

import { useMemo } from 'react';
import type { Client } from '../../client/index.js';
import { useClient } from '../provider.js';
import { sessionOf } from '../session.js';

const CHANGES = [
  'createFolder',
  'rename',
  'renameRecord',
  'copy',
  'move',
  'delete',
  'update',
  'restore',
  'deleteForever',
  'emptyTrash',
] as const;

type Changes = { [Name in (typeof CHANGES)[number]]: (...args: Parameters<Client[Name]>) => ReturnType<Client[Name]> };

export interface FileActions extends Changes {
  /** Has the browser save a file. */
  download: (path: string, options?: { versionId?: string }) => Promise<void>;
  /** Loads every listing again, after a change that was made some other way. */
  refresh: () => void;
}

/** Long enough for the answer to start, after which the download no longer needs its frame. */
const FRAME_MS = 120_000;

/** Through a frame: following a link would cancel the download before it, and leave the page on an error. */
function save(url: string): void {
  const frame = Object.assign(document.createElement('iframe'), { hidden: true, src: url });
  frame.sandbox.add('allow-downloads');
  document.body.append(frame);
  setTimeout(() => frame.remove(), FRAME_MS);
}

/** The client's calls that change files. After each, whether or not it failed, the other hooks load again. */
export function useFileActions(): FileActions {
  const client = useClient();
  return useMemo(() => {
    const { refresh } = sessionOf(client);
    const changes = CHANGES.map((name) => {
      const call = client[name].bind(client) as (...args: unknown[]) => Promise<unknown>;
      return [name, (...args: unknown[]) => call(...args).finally(refresh)];
    });
    return {
      ...(Object.fromEntries(changes) as Changes),
      download: async (path, options) => save((await client.link(path, { ...options, download: true })).url),
      refresh,
    };
  }, [client]);
}

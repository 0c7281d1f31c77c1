import type { Values } from '../../config/table.js';
import { usageOf } from '../../objects/usage.js';
import { count } from '../output.js';
import { sizeColumn } from './entries.js';
import type { DU_OPTIONS } from './options.js';
import type { Session } from './session.js';

const FILES_WIDTH = 14;

export function du(session: Session, { paths }: { paths: string[] }, options: Values<typeof DU_OPTIONS>) {
  const settings = { ...options, depth: options.summarize ? 0 : options.depth };
  return session.forEach(paths, 'read', async (at) => {
    for (const { key, files, bytes } of await usageOf(at, settings, session.call)) {
      const path = at.show(key);
      const line = `${sizeColumn(bytes, options.humanReadable)}${count(files, 'file').padStart(FILES_WIDTH)}  ${path}`;
      session.print({ path, files, bytes }, line);
    }
  });
}

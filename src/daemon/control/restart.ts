import { THIS_PROGRAM } from '../environment.js';
import { ask } from './client.js';
import { findDaemonAbove } from './find.js';

/** Resolves once a server of this installation answers for the mount. */
export async function restartServer(typedPath: string): Promise<{ directory: string; serverPid: number }> {
  const { serverPid: replaces } = await ask((await findDaemonAbove(typedPath)).socket, 'status');
  const { socket, directory } = await findDaemonAbove(typedPath);
  return { directory, ...(await ask(socket, { command: 'restart', program: THIS_PROGRAM, replaces })) };
}

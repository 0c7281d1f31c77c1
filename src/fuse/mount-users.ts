// Finds the processes that keep a mount busy, from /proc. Reading its links does not touch the mount.
import { readdir, readFile, readlink } from 'node:fs/promises';
import { mapConcurrently } from '../support/concurrency.js';

const PARALLEL_READS = 8;

const textOf = (reading: Promise<string>) => reading.catch(() => '');
const namesIn = (directory: string) => readdir(directory).catch((): string[] => []);

async function uses(pid: string, directory: string): Promise<boolean> {
  const descriptors = (await namesIn(`/proc/${pid}/fd`)).map((fd) => `fd/${fd}`);
  for (const link of ['cwd', 'root', ...descriptors]) {
    if (`${await textOf(readlink(`/proc/${pid}/${link}`))}/`.startsWith(`${directory}/`)) return true;
  }
  return (await textOf(readFile(`/proc/${pid}/maps`, 'utf8'))).includes(` ${directory}/`);
}

/** It misses other users' processes unless we are root, and finds none on a system without /proc. */
export async function usersOf(directory: string): Promise<{ pid: number; name: string }[]> {
  const pids = (await namesIn('/proc')).filter((name) => /^\d+$/.test(name));
  const found = await mapConcurrently(pids, PARALLEL_READS, async (pid) => {
    if (!(await uses(pid, directory))) return [];
    return [{ pid: Number(pid), name: (await textOf(readFile(`/proc/${pid}/comm`, 'utf8'))).trim() }];
  });
  return found.flat();
}

// The descriptors that the supervisor keeps open, and gives to each server.
import { closeSync } from 'node:fs';
import { isFuseDevice } from '../../fuse/kernel/device.js';
import { closeOnExec, memoryFile, receiveDescriptor, socketPair } from '../../fuse/kernel/libc.js';
import type { DescriptorName } from '../../support/supervision.js';
import { DESCRIPTOR_SOCKET, type Briefing } from './protocol.js';

export class Descriptors {
  private readonly kept = new Map<DescriptorName, number>();
  private readonly sockets = socketPair();

  /** `connection` is that of a `/dev/fd/N` mount. The server explains one that is no FUSE device. */
  constructor(log: number, connection: number | undefined) {
    this.kept.set('log', log);
    for (const name of ['requests', 'stateA', 'stateB'] as const)
      this.kept.set(name, memoryFile(`bucketmount-${name}`));
    if (connection === undefined || !isFuseDevice(connection)) return;
    closeOnExec(connection);
    this.kept.set('connection', connection);
  }

  get(name: DescriptorName): number | undefined {
    return this.kept.get(name);
  }

  receive(name: DescriptorName): void {
    this.drop(name);
    this.kept.set(name, receiveDescriptor(this.sockets[0]));
  }

  drop(name: DescriptorName): void {
    const fd = this.kept.get(name);
    this.kept.delete(name);
    if (fd !== undefined) closeSync(fd);
  }

  /** What a server gets from `DESCRIPTOR_SOCKET` on, and the numbers that it then has. */
  forServer(): { fds: number[]; numbers: Briefing['descriptors'] } {
    const numbers = Object.fromEntries([...this.kept.keys()].map((name, at) => [name, DESCRIPTOR_SOCKET + 1 + at]));
    return { fds: [this.sockets[1], ...this.kept.values()], numbers };
  }
}

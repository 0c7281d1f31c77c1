// A slow link with a real round trip, for a process that has a network namespace of its own. `tc tbf` sets the rate,
// and we delay each IP packet between two TUN devices, so TCP runs end to end and the kernel needs no netem.
import { execFileSync } from 'node:child_process';
import { constants, openSync, readSync, writeSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import koffi from 'koffi';

const TUNSETIFF = 0x400454ca;
const IFF_TUN_NO_PI = 0x1001;
const TCP = 6;
const POLL_INTERVAL = 2;
const ioctl = koffi.load(null).func('int ioctl(int, unsigned long, void *)');

/** Each side's two addresses have the same sum, so a packet's checksums still hold once they are exchanged. */
const NEAR = { device: 'near', own: '10.0.0.1', peer: '10.0.0.4' };
const FAR = { device: 'far', own: '10.0.0.2', peer: '10.0.0.3' };

const system = (command) => execFileSync(command.split(' ')[0], command.split(' ').slice(1));
const bytesOf = (address) => address.split('.').map(Number);

function openSide({ device, own, peer }, megabits) {
  const fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
  const request = Buffer.alloc(40);
  request.write(device);
  request.writeUInt16LE(IFF_TUN_NO_PI, 16);
  if (ioctl(fd, TUNSETIFF, request) < 0) throw new Error(`cannot make a TUN device: errno ${koffi.errno()}`);
  system(`ip address add ${own} peer ${peer} dev ${device}`);
  system(`ip link set ${device} up`);
  system(`tc qdisc add dev ${device} root tbf rate ${megabits}mbit burst 16k latency 200ms`);
  return fd;
}

function* packetsOn(fd) {
  for (;;) {
    const packet = Buffer.allocUnsafe(1500);
    try {
      yield packet.subarray(0, readSync(fd, packet));
    } catch (error) {
      if (error.code === 'EAGAIN') return;
      throw error;
    }
  }
}

/** Returns a count of the TCP payload that has crossed, retransmissions included. */
function carry(from, to, { own, peer }, delay) {
  const carried = { bytes: 0 };
  setInterval(() => {
    for (const packet of packetsOn(from)) {
      if (packet[0] !== 0x45 || packet[9] !== TCP) continue;
      carried.bytes += packet.length - 20 - (packet[32] >> 4) * 4;
      packet.set([...bytesOf(peer), ...bytesOf(own)], 12);
      setTimeout(writeSync, delay, to, packet);
    }
  }, POLL_INTERVAL);
  return carried;
}

/** A server that listens on `listenOn` is reached over the link at `host`. The link lasts as long as the process. */
export function createShapedLink({ megabits, roundTrip }) {
  if (Object.keys(networkInterfaces()).length > 0) throw new Error('a shaped link needs a new network namespace');
  system('ip link set lo up');
  const [near, far] = [openSide(NEAR, megabits), openSide(FAR, megabits)];
  const sent = carry(near, far, FAR, roundTrip / 2);
  carry(far, near, NEAR, roundTrip / 2);
  return { listenOn: FAR.own, host: NEAR.peer, bytesSent: () => sent.bytes };
}

// Tells systemd that a service of Type=notify is up.
import { execFile } from 'node:child_process';

/** Node has no Unix datagram sockets, so this runs systemd-notify. The unit therefore needs `NotifyAccess=all`. */
export function notifyReady(label: string): void {
  if (!process.env.NOTIFY_SOCKET) return;
  execFile('systemd-notify', ['--ready', `--status=Serving ${label.replace(/\s/g, ' ')}`], (error) => {
    if (error) process.emitWarning(`Cannot tell systemd that the mount is ready: ${error.message.trim()}`);
  });
}

import { execFileSync } from 'node:child_process';

const REQUEST = 'req -x509 -nodes -days 365 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=localhost';

/** Writes a key, and a certificate for loopback that is its own authority. */
export function writeCertificate(keyFile, certificateFile) {
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'];
  const files = ['-keyout', keyFile, '-out', certificateFile];
  execFileSync('openssl', [...REQUEST.split(' '), ...names, ...files], { stdio: 'ignore' });
}

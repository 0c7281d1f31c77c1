// Proxy selection and trusted certificate authorities, for every driver.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { rootCertificates } from 'node:tls';
import { getProxyForUrl } from 'proxy-from-env';
import { UserError } from '../../support/user-error.js';

/** In milliseconds. Node's agents try a host's addresses one at a time, and their 250 ms is less than a slow round trip. */
const ADDRESS_TIMEOUT = 2500;

/** The authorities to trust: the bundle's, beside Node's own. Undefined leaves the default alone. */
export function trustedAuthorities(caBundle: string | undefined): string[] | undefined {
  if (caBundle === undefined) return undefined;
  let pem: string;
  try {
    pem = readFileSync(caBundle, 'utf8');
  } catch (cause) {
    throw new UserError(`Cannot read the CA bundle ${caBundle}. Give --ca-bundle a readable PEM file`, { cause });
  }
  if (!pem.includes('CERTIFICATE-----')) {
    throw new UserError(`The CA bundle ${caBundle} holds no certificate. Give --ca-bundle a PEM file`);
  }
  return [...rootCertificates, pem];
}

/** The proxy that HTTPS_PROXY, HTTP_PROXY, ALL_PROXY and NO_PROXY choose for a URL. Its password is a secret. */
export function proxyFor(url: string | URL): URL | undefined {
  const proxy = getProxyForUrl(url.toString());
  if (proxy === '') return undefined;
  if (!URL.canParse(proxy) || !/^https?:/i.test(proxy)) {
    throw new UserError('A proxy variable (HTTPS_PROXY, HTTP_PROXY or ALL_PROXY) is not an http:// or https:// URL');
  }
  return new URL(proxy);
}

/** A keep-alive agent for requests to this URL's host, for clients that are built on `node:http`. */
export async function createAgent(url: string | URL, options: { caBundle?: string }): Promise<http.Agent> {
  const settings = {
    keepAlive: true,
    ca: trustedAuthorities(options.caBundle),
    autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT,
  };
  const proxy = proxyFor(url);
  if (!proxy) return new URL(url).protocol === 'https:' ? new https.Agent(settings) : new http.Agent(settings);

  const { HttpsProxyAgent } = await import('https-proxy-agent');
  const agent = new HttpsProxyAgent(proxy, settings);
  // The agent applies its own settings to the proxy alone, and those of each request to the host beyond it.
  const connect = agent.connect.bind(agent);
  agent.connect = (request, target) =>
    connect(request, target.secureEndpoint ? { ...target, ca: settings.ca } : target);
  return agent;
}

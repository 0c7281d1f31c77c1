// Tells the service's own replies from those of a gateway in front of it.
import type { Reply } from '../exchange.js';
import { holdsPage, holdsXmlRefusal, isHtml, needsProvenance } from '../gateway.js';

export function isServicesOwn(url: URL, reply: Reply): boolean {
  const { status, headers, body } = reply;
  // The SDK would make an empty listing of any other document.
  if (status < 300 && url.searchParams.get('comp') === 'list') return body.includes('</EnumerationResults>');
  if ([...headers.keys()].some((name) => name.startsWith('x-ms-'))) return true;
  if (status < 300) return !isHtml(reply) && !holdsPage(reply) && url.searchParams.get('restype') !== 'account';
  // The service's web server refuses a malformed URL before the service sees it.
  const isBadUrl = status === 400 && /Microsoft-HTTPAPI|Azurite/.test(headers.get('server') ?? '');
  return isBadUrl || holdsXmlRefusal(reply) || !needsProvenance(status);
}

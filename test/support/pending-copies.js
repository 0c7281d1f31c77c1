// Azurite copies at once. This handler for a stand-in makes each Copy Blob stay pending until the test ends it, with
// what the service shows meanwhile: an empty blob that has the copy's metadata and its source's MD5.
export function pendingCopies() {
  const stubs = new Map();
  const copies = { begun: 0, polls: 0, handle, end: (status) => stubs.forEach((stub) => (stub.status = status)) };

  async function handle({ method, headers, pathname, query }, pass) {
    if (stubs.get(pathname)?.status === 'success') stubs.delete(pathname);
    const stub = stubs.get(pathname);
    if (method === 'PUT' && stub?.status === 'pending') {
      return { status: 409, headers: { 'x-ms-error-code': 'PendingCopyOperation' } };
    }
    const reply = await pass();
    if (reply.status >= 300) return reply;
    const changed = (more) => ({ ...reply, headers: { ...reply.headers, ...more } });
    if (query.comp === 'list') return { ...reply, body: listed(String(reply.body), query) };
    if (method === 'HEAD' && stub) {
      copies.polls++;
      return changed({ 'x-ms-copy-status': stub.status, 'x-ms-copy-progress': '0/1', 'content-length': 0 });
    }
    if (method === 'PUT' || method === 'DELETE') stubs.delete(pathname);
    if (!headers['x-ms-copy-source'] || query.comp) return reply;
    copies.begun++;
    stubs.set(pathname, { status: 'pending' });
    return changed({ 'x-ms-copy-status': 'pending' });
  }

  function listed(xml, { include = '' }) {
    return xml.replace(/<Blob><Name>(.*?)<\/Name>.*?<\/Blob>/gs, (blob, name) => {
      const [, stub] = [...stubs].find(([path]) => path.endsWith(`/${name}`)) ?? [];
      if (!stub || stub.status === 'success') return blob;
      const status = include.includes('copy') ? `<CopyStatus>${stub.status}</CopyStatus>` : '';
      return blob
        .replace(/<CopyStatus>.*?<\/CopyStatus>/, '')
        .replace(/<Content-Length>\d+<\/Content-Length>/, `<Content-Length>0</Content-Length>${status}`);
    });
  }

  return copies;
}

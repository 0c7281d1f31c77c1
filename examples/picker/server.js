// An Express application in which a user picks a profile picture from a folder of their own in a bucket.
//
//   node examples/picker/server.js s3://BUCKET
import { openStore } from 'bucketmount';
import { createHandler, toExpress } from 'bucketmount/server';
import express from 'express';
import { build } from 'vite';

const [source] = process.argv.slice(2);
if (!source) {
  console.error('Usage: node examples/picker/server.js SOURCE');
  process.exit(1);
}

const files = createHandler({
  store: await openStore(source),
  basePath: '/api/files',
  // A real application looks up the request's session here, and gives null if there is none.
  getContext: () => ({ user: 'demo' }),
  prefix: ({ user }) => `users/${user}/`,
  authorize: ({ action }) => action !== 'delete',
});

await build({ root: import.meta.dirname, logLevel: 'error' });

const app = express();
app.use('/api/files', toExpress(files));
app.use(express.static(`${import.meta.dirname}/dist`));

const server = app.listen(Number(process.env.PORT ?? 0), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}/`);
});

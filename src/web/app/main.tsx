// The page that `bucketmount serve` serves.
import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { App } from './app.js';
import { takeTokenFromLink } from './token.js';

takeTokenFromLink();
// A link that is pasted into an open page changes only its fragment.
addEventListener('hashchange', takeTokenFromLink);

// A file that is dropped beside a target would otherwise replace the page.
for (const name of ['dragover', 'drop']) addEventListener(name, (event) => event.preventDefault());

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <App />
  </StrictMode>,
);

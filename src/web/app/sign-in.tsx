import { useState, type SyntheticEvent } from 'react';
import { Button } from '../react/widgets/button.js';
import { Field } from '../react/widgets/field.js';
import { remember } from './settings.js';
import { tokenIn } from './token.js';

export function SignIn({ wasRefused }: { wasRefused: boolean }) {
  const [text, setText] = useState('');
  const token = tokenIn(text.trim()) ?? text.trim();

  function submit(event: SyntheticEvent) {
    event.preventDefault();
    remember({ token });
  }

  return (
    <main className="app-centre">
      <form className="bm-form app-card app-sign-in" onSubmit={submit}>
        <h1 className="app-brand">bucketmount</h1>
        <p className="bm-muted">
          Open the link that <code>bucketmount serve</code> printed, or paste it here.
        </p>
        {/* A header cannot carry other characters. */}
        <Field
          label="Link or token"
          type="password"
          value={text}
          onChange={setText}
          pattern="[ -~]+"
          required
          autoFocus
        />
        {wasRefused && (
          <p role="alert" className="bm-error">
            The server refused the last token. Unless it has a token file, it makes a new one each time it starts.
          </p>
        )}
        <Button type="submit" variant="primary" label="Sign in" />
      </form>
    </main>
  );
}

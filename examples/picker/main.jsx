import { createClient } from 'bucketmount/client';
import { FilePicker, FilesProvider, usePreviewUrl } from 'bucketmount/react';
import 'bucketmount/react/styles.css';
import { useState } from 'react';
import { createRoot } from 'react-dom/client';

const client = createClient({ baseUrl: '/api/files' });

function Picture({ file }) {
  return <img src={usePreviewUrl(file).data} alt={file.name} width={160} />;
}

function Profile() {
  const [picture, setPicture] = useState();
  if (picture) {
    return (
      <>
        <Picture file={picture} />
        <button onClick={() => setPicture(undefined)}>Change</button>
      </>
    );
  }
  return (
    <FilePicker
      accept="image/*"
      actions={['upload', 'newFolder', 'preview']}
      toolbar={['breadcrumbs', 'search', 'actions', 'view']}
      defaultView="grid"
      labels={{ root: 'Your files', choose: 'Use this picture' }}
      style={{ height: 520 }}
      onPick={([file]) => setPicture(file)}
    />
  );
}

createRoot(document.getElementById('profile')).render(
  <FilesProvider client={client}>
    <Profile />
  </FilesProvider>,
);

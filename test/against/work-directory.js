// The directory through which run.js and its tests tell each other of uploads, and of a wish to stop.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { NO_LOG } from '../../dist/support/log.js';
import { Journal } from '../../dist/writeback/journal/journal.js';

function uploadsInJournal(directory) {
  const journal = new Journal(directory, NO_LOG);
  try {
    return journal.read().uploads;
  } finally {
    journal.close();
  }
}

export class WorkDirectory {
  constructor(path) {
    this.path = path;
  }

  requestStop() {
    fs.writeFileSync(join(this.path, 'stop'), '');
  }

  get isStopping() {
    return fs.existsSync(join(this.path, 'stop'));
  }

  newCacheDirectory() {
    return fs.mkdtempSync(join(this.path, 'cache-'));
  }

  noteUpload(upload) {
    fs.appendFileSync(join(this.path, 'uploads'), `${JSON.stringify(upload)}\n`);
  }

  /** All that may still be open: those noted, and those of the mounts. Not every store can list its uploads. */
  uploads() {
    const noted = fs
      .readFileSync(join(this.path, 'uploads'), { encoding: 'utf8', flag: 'a+' })
      .split('\n')
      .slice(0, -1);
    const journals = fs.readdirSync(this.path, { recursive: true }).filter((file) => file.endsWith('/journal.db'));
    return [
      ...noted.map((line) => JSON.parse(line)),
      ...journals.flatMap((file) => uploadsInJournal(dirname(join(this.path, file)))),
    ];
  }
}

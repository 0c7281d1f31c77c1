// The statements that change the journal. The state log names them, so a name keeps its meaning.
export const STATEMENTS = {
  change: 'INSERT OR REPLACE INTO changes VALUES (?, ?)',
  noChange: 'DELETE FROM changes WHERE key = ?',
  draft: 'INSERT OR REPLACE INTO drafts VALUES (?, ?)',
  noDraft: 'DELETE FROM drafts WHERE layer = ?',
  layer: 'INSERT OR REPLACE INTO layers VALUES (?, ?)',
  bareLayer: 'INSERT OR IGNORE INTO layers VALUES (?, NULL)',
  noLayer: 'DELETE FROM layers WHERE id = ?',
  upload: 'INSERT OR REPLACE INTO uploads VALUES (?, ?)',
  noUpload: 'DELETE FROM uploads WHERE id = ? AND key = ?',
  failure: 'INSERT OR REPLACE INTO failures VALUES (?, ?)',
  noFailure: 'DELETE FROM failures WHERE id = ?',
  fact: 'INSERT OR REPLACE INTO facts VALUES (?, ?)',
};

/** Running one twice changes nothing. */
export type Statement = [name: keyof typeof STATEMENTS, ...values: string[]];

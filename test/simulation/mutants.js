// Fixes to take out, which show that the simulator can fail. Each patches the source as it is loaded.

export const MUTANTS = {
  // A: deleting a source needs proof of its copy.
  proof: [
    {
      file: 'transfer/proof.ts',
      from: 'const flaw = flawOf(claim);',
      to: "return { kind: 'proven' }; const flaw = '';",
    },
  ],
  'spared-source': [{ file: 'writeback/queue/reconciler.ts', from: ' && found.version !== change.spared', to: '' }],

  // B: every acknowledged change is stored, or its failure is told.
  'draft-edits': [
    { file: 'writeback/file-state.ts', from: 'if (this.draft) this.draftEdits =', to: 'if (false) this.draftEdits =' },
  ],
  report: [{ file: 'writeback/failures.ts', from: 'if (!record.rescue && !untold.segments?.length) this', to: 'this' }],

  // C: the journal is trusted only as far as it was synced.
  'journal-sync': [{ file: 'writeback/journal/database.ts', from: 'await syncPath(`${this.path}-wal`);', to: '' }],

  // D: error paths cannot fail.
  'full-disk': [
    {
      file: 'writeback/failures.ts',
      from: 'if (this.journal.commit()) this.moveBytes(entry);',
      to: 'this.moveBytes(entry);',
    },
    {
      file: 'writeback/failures.ts',
      from: 'this.log.warn(`${record.key}: its bytes',
      to: 'throw error; void (`${record.key}: its bytes',
    },
  ],

  // E: no answer means unknown.
  'late-landing': [
    { file: 'store/wrappers/retry.ts', from: 'return Math.min(LONGEST_LANDING, timeout / 4);', to: 'return 0;' },
  ],
  'lost-reply': [
    {
      file: 'composite/mirror/index.ts',
      from: "else finish(entries, () => 'unknown');",
      to: "else finish(entries, () => 'refused');",
    },
  ],

  // Many hosts: an append lands once, a reader sees one version, and a lock's holder sees the last one's work.
  lineage: [
    { file: 'writeback/queue/appends.ts', from: 'if (!file || found.version ===', to: 'if (true || found.version ===' },
  ],
  snapshot: [{ file: 'vfs/files/file-handles.ts', from: 'readers.length > 0 ? file.snapshot() :', to: '' }],
  fence: [{ file: 'vfs/locks/fences.ts', from: 'if (leases.length === 0) return', to: 'return' }],
  'lock-refresh': [
    { file: 'vfs/locks/coherence.ts', from: 'if (node.key === key) this.adopt', to: 'if (false) this.adopt' },
  ],
};

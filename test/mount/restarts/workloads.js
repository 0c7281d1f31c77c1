// Real programs for the kill test. Each round runs in a new directory. `check` then looks at a download of that
// directory's objects, which an independent client has made.
import { runOrThrow } from '../../support/cli.js';

export const bash = (script, cwd, env) =>
  runOrThrow('bash', ['-e', '-o', 'pipefail', '-c', `cd "$1"; ${script}`, 'bash', cwd], { env, timeout: 3_600_000 });

/** Makes the inputs in $SOURCE. */
export const SOURCES = `
  mkdir -p repo/src tree/{a,b}/{c,d}
  for n in $(seq $FILES); do
    echo "int f$n(void) { return $n; }" > repo/src/f$n.c
    echo "int f$n(void);" >> repo/all.h; calls="$calls + f$n()"
    for d in a/c b/d; do head -c $((n * 9001)) /dev/urandom > tree/$d/$n; done
  done
  printf '#include <stdio.h>\\n#include "../all.h"\\nint main(void) { printf("%%d", 0 %s); }\\n' "$calls" > repo/src/main.c
  printf 'sum: $(patsubst %%.c,%%.o,$(wildcard src/*.c))\\n\\tcc -o $@ $^\\n' > repo/Makefile
  printf 'sum\\n*.o\\n' > repo/.gitignore
  git -C repo init -q; git -C repo add .; git -C repo -c user.name=test -c user.email=test@example.com commit -qm first
  ln -s c/1 tree/a/link; chmod 750 tree/a/c/1; tar -cf tree.tar -C tree .
  head -c $LARGE /dev/urandom > large`;

const SUM = '$((FILES * (FILES + 1) / 2))';
const ROWS = `sqlite3 db 'PRAGMA integrity_check; SELECT count(*), sum(n) FROM rows' | xargs`;
const EXPECTED_ROWS = `"ok $((2 * FILES))|$((FILES * (FILES + 1)))"`;

export const WORKLOADS = {
  build: {
    run: `git clone -q "file://$SOURCE/repo" .; make -s -j2; [[ $(./sum) = ${SUM} && -z $(git status --porcelain) ]]`,
    check: `git fsck --strict --no-progress; [[ -z $(git status --porcelain) ]]; chmod +x sum; [[ $(./sum) = ${SUM} ]]`,
  },
  sqlite: {
    run: `{ echo 'CREATE TABLE rows (n, filler);'
            for n in $(seq $FILES); do
              echo "BEGIN; INSERT INTO rows VALUES ($n, randomblob(9000)); INSERT INTO rows VALUES ($n, 0); COMMIT;"
            done; } | sqlite3 -bail db
          [[ $(${ROWS}) = ${EXPECTED_ROWS} ]]`,
    check: `[[ $(ls) = db && $(${ROWS}) = ${EXPECTED_ROWS} ]]`,
  },
  tar: {
    run: 'mkdir new; tar -xf "$SOURCE/tree.tar" -C new; mv new tree; tar -df "$SOURCE/tree.tar" -C tree',
    // A link's object holds its target.
    check: '[[ $(ls) = tree && $(cat tree/a/link) = c/1 ]]; diff -r -x link "$SOURCE/tree" tree',
  },
  copy: {
    run: 'cp "$SOURCE/large" large',
    check: 'cmp "$SOURCE/large" large',
  },
  append: {
    run: `python3 -ISc 'import os, time
log = os.open("log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
for n in range(1, 501):
    os.write(log, b"%d\\n" % n)
    time.sleep(0.01)
    if n == 250: os.fsync(log)
os.close(log)'
          seq 500 | cmp - log`,
    check: 'seq 500 | cmp - log',
  },
};

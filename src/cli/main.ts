// The command line: parses arguments, calls the folders below and prints the result. Nothing imports cli/. Commands
// load their heavy dependencies dynamically, so that start-up stays fast.
import { importPlugins } from '../config/plugins.js';
import { failureOf } from '../daemon/failure.js';
import { ignore } from '../support/promises.js';
import { complain, flushOutput } from './output.js';
import { parseCommandLine } from './parse.js';

async function main(args: string[]): Promise<number> {
  try {
    const invocation = parseCommandLine(args);
    if (!invocation) return 0;
    const { command, operands, options, common } = invocation;
    await importPlugins(common.plugin);
    // The cast is safe: the operands were parsed from this command's own declaration.
    return await command.run(operands as never, options, common);
  } catch (error) {
    const { message, stack } = failureOf(error);
    complain(message);
    if (stack) process.stderr.write(`This is a fault in bucketmount itself:\n${stack}\n`);
    return 1;
  }
}

// Ignore EPIPE: a reader that exits early, as `head` does, must not stop an unmount halfway.
for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);

// If the event loop runs dry, the command has not finished. The bundle is CommonJS, so there is no top-level await.
process.exitCode = 1;
void main(process.argv.slice(2)).then(async (code) => {
  await flushOutput();
  // Exit explicitly: an SDK's idle connections, or a daemon that we started, would keep the event loop alive.
  process.exit(code);
});

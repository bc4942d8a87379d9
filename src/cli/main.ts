import { describeError, stackOfBug, UsageError } from '../base/errors';
import { hideSsh3Paths } from '../base/text';
import { exitOnBrokenOutput } from './support/broken-output';

exitOnBrokenOutput();

async function main(args: string[]): Promise<number> {
  try {
    // With no arguments, skip loading the parser, so that the deck starts sooner.
    if (args.length === 0) return await (await import('./commands/deck')).deck(undefined, {});
    return await (await import('./program')).run(args);
  } catch (error) {
    process.stderr.write(`sshdeck: ${stackOfBug(error) ?? hideSsh3Paths(describeError(error))}\n`);
    return error instanceof UsageError ? 2 : 1;
  }
}

void main(process.argv.slice(2)).then(async (status) => {
  // Exit as soon as the output is flushed, without waiting for servers to acknowledge the disconnect. Only
  // streams with pending data are written to: even an empty write fails if the reader has gone, as scp has by
  // now, and would change the exit status.
  const unfinished = [process.stdout, process.stderr].filter(({ writableLength }) => writableLength > 0);
  await Promise.all(unfinished.map((stream) => new Promise((done) => stream.write('', done))));
  process.exit(status);
});

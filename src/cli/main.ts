import { describeError, stackOfBug, UsageError } from '../base/errors';
import { hideSsh3Paths } from '../base/text';
import { exitOnBrokenOutput } from './support/broken-output';

exitOnBrokenOutput();

async function main(args: string[]): Promise<number> {
  try {
    // With nothing to parse, the deck is on screen sooner without the parser.
    if (args.length === 0) return await (await import('./commands/deck')).deck(undefined, {});
    return await (await import('./program')).run(args);
  } catch (error) {
    process.stderr.write(`sshdeck: ${stackOfBug(error) ?? hideSsh3Paths(describeError(error))}\n`);
    return error instanceof UsageError ? 2 : 1;
  }
}

void main(process.argv.slice(2)).then(async (status) => {
  // Exit as soon as the output has left, without waiting for a server to acknowledge our goodbye.
  // Even an empty write fails where the reader has gone, as scp has by now, and that would spoil the status.
  const unfinished = [process.stdout, process.stderr].filter(({ writableLength }) => writableLength > 0);
  await Promise.all(unfinished.map((stream) => new Promise((done) => stream.write('', done))));
  process.exit(status);
});

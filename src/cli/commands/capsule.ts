import { once } from 'node:events';
import { Failure, reason } from '../../base/errors';
import { printableLines } from '../../base/text';
import { parseAddress, shortAddress } from '../../capsule/address';
import { CapsuleClient, STATUS } from '../../capsule/client';
import { contentOf } from '../../capsule/content';
import type { ChunkWriter } from '../../capsule/request';
import type { RouteFlags } from '../support/flags';
import { print, say } from '../support/output';
import { withPool } from '../support/with-pool';

const NOT_FOR_A_TERMINAL = 'the content is binary or very large; send the output to a file';

const writeOut: ChunkWriter = async (chunk) => process.stdout.write(chunk) || once(process.stdout, 'drain');

export function get(words: string[], flags: RouteFlags & { private?: boolean }): Promise<number> {
  let address: ReturnType<typeof parseAddress>;
  try {
    address = parseAddress(words.join(' '));
  } catch (error) {
    throw new Failure(`read the address: ${reason(error)}`);
  }
  return withPool(
    flags,
    async (pool, signal) => {
      const client = new CapsuleClient(pool);
      client.identities.setPrivate(flags.private ?? false);
      const answer = await client.visit(address, {
        signal,
        allowOrdinary: async () => false,
        onRedirect: (to) => say(`redirected to ${shortAddress(to)}`),
        onRetry: (seconds) => say(`busy; trying again in ${seconds} s`),
        overflow: () =>
          process.stdout.isTTY ? Promise.reject(new Failure(NOT_FOR_A_TERMINAL)) : Promise.resolve(writeOut),
      });
      if (answer.status !== 0) for (const line of printableLines(answer.stderr)) say(line);
      if (answer.status === STATUS.later && !answer.stderr) say('the capsule is busy; try again later');
      const content = process.stdout.isTTY ? contentOf(answer) : undefined;
      if (!content) await writeOut(answer.body);
      else if (content.type !== 'binary') print(printableLines(content.text));
      else if (answer.status === 0)
        throw new Failure(`fetch ${shortAddress(answer.address)}: ${NOT_FOR_A_TERMINAL}`);
      return answer.status;
    },
    { session: { type: 'exec', command: address.command.join(' ') } },
  );
}

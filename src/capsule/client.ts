import { sleep } from '../base/async';
import { Cancelled, Failure, LinkError, reason } from '../base/errors';
import type { Destination } from '../ssh/destination';
import type { Pool } from '../ssh/pool';
import {
  type Address,
  formatAddress,
  isCapsule,
  isGemini,
  looksLikeCommand,
  resolveLink,
  shortAddress,
} from './address';
import { CapsuleIdentities } from './identities';
import { type CapsuleResponse, openRequest, type RequestHooks, readAnswer } from './request';

export const CAPSULE_PORT = 1966;
const MAX_REDIRECTS = 5;
const RETRY_SECONDS = [1, 2, 4];
export const STATUS = { redirect: 30, movedForGood: 31, later: 40 };

export interface VisitHooks extends RequestHooks {
  onRedirect(to: Address): void;
  onRetry(seconds: number): void;
  /**
   * Asks whether to follow a redirect to an ordinary SSH service, which would be offered the user's own keys.
   */
  allowOrdinary(to: Address): Promise<boolean>;
}

/** The text on stderr, without the status that older `gemini` programs put in front. */
export const messageOf = ({ stderr, status }: CapsuleResponse): string =>
  stderr.trim().replace(new RegExp(`^${status}\\s+`), '');

/** Gemini's 10 asks for input, and 11 for a secret. */
export const asksForInput = ({ address, status }: CapsuleResponse): boolean =>
  isGemini(address) && (status === 10 || status === 11);

export class CapsuleClient {
  readonly identities: CapsuleIdentities;

  constructor(private readonly pool: Pool) {
    this.identities = new CapsuleIdentities(pool.environment.paths);
  }

  /** Makes a request, and follows redirects and retries to its final answer. */
  async visit(start: Address, hooks: VisitHooks): Promise<CapsuleResponse> {
    const seen = new Set<string>();
    for (let address = start; ; ) {
      seen.add(formatAddress(address));
      const answer = await this.requestUntilReady(address, hooks);
      const isRedirect =
        answer.status === STATUS.redirect || (answer.status === STATUS.movedForGood && isGemini(address));
      if (!isRedirect || answer.overflowed) return answer;
      const refuse = (why: string): Error =>
        new Failure(`follow the redirect from ${shortAddress(answer.address)}: ${why}`);
      try {
        address = redirectTarget(answer);
      } catch (error) {
        throw refuse(reason(error));
      }
      if (seen.has(formatAddress(address))) throw refuse(`it is a loop, back to ${shortAddress(address)}`);
      if (seen.size > MAX_REDIRECTS) throw refuse(`there have been ${MAX_REDIRECTS} already`);
      if (!isCapsule(address) && !(await hooks.allowOrdinary(address)))
        throw refuse(`it leads to the user "${address.user}", which would use your own keys`);
      hooks.onRedirect(address);
    }
  }

  private async requestUntilReady(address: Address, hooks: VisitHooks): Promise<CapsuleResponse> {
    let answer = await this.request(address, hooks);
    // A request with parameters may have had side effects, so it is never retried.
    for (const seconds of address.parameters.length > 0 ? [] : RETRY_SECONDS) {
      if (answer.status !== STATUS.later || answer.overflowed) break;
      hooks.onRetry(seconds);
      await sleep(seconds * 1000, hooks.signal);
      answer = await this.request(address, hooks);
    }
    return answer;
  }

  private async request(address: Address, hooks: RequestHooks): Promise<CapsuleResponse> {
    const link = this.pool.hold(this.destinationOf(address));
    try {
      for (let isFirst = true; ; isFirst = false) {
        const connection = await link.connection(hooks.signal);
        // Retry once on a lost connection, since the server may just have dropped it for being idle. That is
        // safe, because the command has not been accepted yet.
        const channel = await openRequest(connection, address, hooks.signal).catch((error: unknown) => {
          if (!isFirst || !(error instanceof LinkError)) throw error;
        });
        if (channel) return await readAnswer(channel, address, hooks);
      }
    } catch (error) {
      // Add the address only if the message does not name the host already.
      if (error instanceof Cancelled || reason(error).includes(link.name)) throw error;
      throw new Failure(`fetch ${shortAddress(address)}: ${reason(error)}`);
    } finally {
      link.release();
    }
  }

  private destinationOf(address: Address): Destination {
    const { host, user, port } = address;
    if (!isCapsule(address)) return { host, user, port };
    const { kind, file, fingerprint } = this.identities.for(host);
    const { LANG, TZ } = kind === 'throwaway' ? {} : this.pool.environment.variables;
    const variables = { HOST: host, ...(LANG && { LANG }), ...(TZ && { TZ }) };
    return {
      host,
      user,
      port,
      isolation: { identityFile: file, fingerprint, variables, defaultPort: CAPSULE_PORT },
    };
  }
}

function redirectTarget(answer: CapsuleResponse): Address {
  const text = messageOf(answer);
  if (text === '') throw new Failure('it does not say where to');
  if (
    !looksLikeCommand(text) &&
    (/\s/.test(text) || !(isGemini(answer.address) || text.startsWith('gemcap:')))
  )
    throw new Failure(`"${text.slice(0, 80)}" is not an address`);
  return resolveLink(text, answer.address);
}

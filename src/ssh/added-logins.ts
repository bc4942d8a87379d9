// Opens extra logins to a host, each over its own TCP connection, to speed up transfers. A transfer still
// works if none can be opened.
import { reason } from '../base/errors';
import { connect } from './connect';
import type { Connection, MoreLogins } from './connection';
import type { Destination } from './destination';
import { type Environment, NO_SESSION } from './environment';
import { LoginLedger, RATE_LIMIT } from './login-ledger';
import { batchPrompter } from './prompter';
import type { Jump } from './route';

/** One below the firewall's rate limit, so that the user's next command can still log in. */
const MAX_RECENT_LOGINS = RATE_LIMIT.logins - 1;
/**
 * How many logins may be in progress at once. Until the server has accepted an added login (`unproven`), they
 * may all fail. sshd counts a penalty of 5 s for each failure, and blocks an address once those add up to 15
 * s. Once it has accepted one (`proven`), they only have to stay well under the 10 at which sshd drops
 * logins.
 */
const AT_ONCE = { unproven: 2, proven: 7 };

async function logIn(
  destination: Destination,
  environment: Environment,
  signal: AbortSignal,
): Promise<Connection> {
  const options = [...(destination.options ?? []), 'PreferredAuthentications publickey'];
  // Each added login gets its own connection to the jump host. Sharing one would share its TCP stream, and
  // gain no speed.
  const jumpThrough = async (jump: Destination): Promise<Jump> => {
    const connection = await logIn(jump, { ...environment, options: [], session: NO_SESSION }, signal);
    return { connection, release: () => connection.close() };
  };
  return connect(
    { ...destination, options },
    { environment, prompter: batchPrompter(), signal, jumpThrough, needsOwnLogin: true, isAdded: true },
  );
}

export class AddedLogins implements MoreLogins {
  readonly ledgers: LoginLedger[];
  private readonly own: LoginLedger;

  constructor(
    private readonly first: Connection,
    private readonly destination: Destination,
    private readonly environment: Environment,
    jump: MoreLogins | undefined,
  ) {
    this.own = new LoginLedger(first.host, environment);
    this.ledgers = [this.own, ...(jump?.ledgers ?? [])];
  }

  /**
   * How many more logins may be started now. `isUserRequested` means that the user asked for a number of
   * connections, so earlier refusals and the usual firewall limit are disregarded.
   */
  room(isUserRequested: boolean, underWay: number): number {
    const { own } = this;
    if (!this.first.isOpen || (!isUserRequested && (own.has('refused') || own.has('useless')))) return 0;
    const limited = isUserRequested ? [] : this.ledgers.filter((ledger) => !ledger.isUnlimited);
    const atOnce = own.has('accepted') && !own.has('refused') ? AT_ONCE.proven : AT_ONCE.unproven;
    return Math.min(atOnce - underWay, ...limited.map(({ logins }) => MAX_RECENT_LOGINS - logins.length));
  }

  /**
   * Logs in once more. Resolves to undefined if that fails. The new connection is closed when the first one
   * closes.
   */
  async open(signal: AbortSignal, isUserRequested: boolean): Promise<Connection | undefined> {
    const { first, own } = this;
    const environment = { ...this.environment, sharesTerminal: false, startsMasters: false };
    const onSuccess = this.ledgers.map((ledger) => ledger.begin(isUserRequested ? 'needed' : 'added'));
    try {
      const connection = await logIn(this.destination, environment, signal);
      void first.closed.then(() => connection.close());
      for (const note of onSuccess) note();
      // If a person may have had to approve this login (say, the agent was locked after the first), record it
      // as refused so that no more are added.
      if (!connection.info.wasUnattended) own.add('refused');
      else if (!own.has('accepted')) own.add('accepted');
      return connection;
    } catch (error) {
      if (!signal.aborted) this.noteRefusal(error);
      return undefined;
    }
  }

  noteRefusal(cause: unknown): void {
    this.environment.log(`${this.first.host.name}: an added connection failed: ${reason(cause)}`);
    if (this.first.isOpen) this.own.add('refused');
  }

  noteNoGain(): void {
    this.own.add('useless');
  }
}

// More logins to a host, each over a TCP connection of its own, which only add speed.
import { reason } from '../base/errors';
import { connect } from './connect';
import type { Connection, MoreLogins } from './connection';
import type { Destination } from './destination';
import { type Environment, NO_SESSION } from './environment';
import { LoginLedger, RATE_LIMIT } from './login-ledger';
import { batchPrompter } from './prompter';
import type { Jump } from './route';

/** One is left for whatever the user runs next. */
const MAX_RECENT_LOGINS = RATE_LIMIT.logins - 1;
/**
 * sshd turns an address away once its penalties reach 15 s, and a failed login costs 5. With more than 10 logins
 * under way, it starts to drop new ones.
 */
const AT_ONCE = { unproven: 2, proven: 7 };

async function logIn(
  destination: Destination,
  environment: Environment,
  signal: AbortSignal,
): Promise<Connection> {
  const options = [...(destination.options ?? []), 'PreferredAuthentications publickey'];
  // Two logins through one connection to a jump host would share its TCP.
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

  /** How many may be begun now. With `isInsisted`, the user has asked for more than a firewall's usual limit. */
  room(isInsisted: boolean, underWay: number): number {
    const { own } = this;
    if (!this.first.isOpen || (!isInsisted && (own.has('refused') || own.has('useless')))) return 0;
    const limited = isInsisted ? [] : this.ledgers.filter((ledger) => !ledger.isUnlimited);
    const atOnce = own.has('accepted') && !own.has('refused') ? AT_ONCE.proven : AT_ONCE.unproven;
    return Math.min(atOnce - underWay, ...limited.map(({ logins }) => MAX_RECENT_LOGINS - logins.length));
  }

  /** Gives undefined if it was refused. It ends with the first connection at the latest. */
  async open(signal: AbortSignal, isInsisted: boolean): Promise<Connection | undefined> {
    const { first, own } = this;
    const environment = { ...this.environment, sharesTerminal: false, startsMasters: false };
    const onSuccess = this.ledgers.map((ledger) => ledger.begin(isInsisted ? 'needed' : 'added'));
    try {
      const connection = await logIn(this.destination, environment, signal);
      void first.closed.then(() => connection.close());
      for (const note of onSuccess) note();
      // The agent may have been locked since the first.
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

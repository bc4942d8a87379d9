// Takes files and symlinks through the steps of a copy: look, decide, stage, commit. A large file is a batch
// of one.
import { allEnded } from '../../base/async';
import { ignore, LinkError } from '../../base/errors';
import { zip } from '../../base/lists';
import { discard } from '../commit/commit';
import type { Context } from '../context';
import { FileError } from '../file-system';
import { look } from '../look/look';
import { stageInPieces } from '../stage/large-file';
import { stageLink } from '../stage/links';
import { stageWhole, takesWhole } from '../stage/small-files';
import { oldFileOf, partialOf, RoomError, type Staged } from '../stage/write';
import { type Claims, ownName } from './claims';
import type { Decider } from './deciding';
import { type At, advance, at, type Item, isUnderWay, moveOn, type State } from './item';
import type { Landing } from './landing';
import type { SourceGuard } from './sources';

export interface Steps {
  decider: Decider;
  landing: Landing;
  sources: SourceGuard;
}

export class Batch {
  constructor(
    private readonly context: Context,
    private readonly steps: Steps,
    private readonly claims: Claims,
    private readonly items: Item[],
  ) {}

  /** Leaves each item done, failed or waiting. It throws only errors that stop the whole job. */
  async run(): Promise<void> {
    const { claims, items } = this;
    try {
      // Claim each item's target name. Skip the items that are to get a numbered name, since they claimed
      // their original name in an earlier round.
      const named = items.filter(({ state }) => state.step !== 'number');
      for (const [item, denial] of zip(named, await claims.take(named.map(ownName))))
        if (denial) moveOn(item, denial);
      await this.carry(items);
    } catch (error) {
      // The clean-up is best effort, and `error` is the one to report.
      if (!(error instanceof LinkError)) await this.abandon().catch(ignore);
      throw error;
    } finally {
      claims.release(({ state }) => state.step === 'wait' && state.turn !== 'names');
    }
  }

  /**
   * Runs the steps, with retries. After a lost connection, each item's state says which step to continue
   * from.
   */
  private async carry(items: Item[], isRetry = false): Promise<void> {
    let tries = 0;
    const attempt = async (): Promise<void> => {
      const active = items.filter(isUnderWay);
      tries++;
      // Retry the items separately, since a connection that keeps dropping might never carry a whole batch.
      if (tries > 1 && active.length > 1) await allEnded(active.map((item) => this.carry([item], true)));
      else while (items.some(isUnderWay)) await this.takeSteps(items, isRetry || tries > 1);
    };
    await this.context.retry(attempt, () => this.describeWait(items));
  }

  private async takeSteps(items: Item[], isRetry: boolean): Promise<void> {
    const { decider, landing, sources } = this.steps;
    this.context.signal.throwIfAborted();
    await this.look(at('look', items));
    await decider.decide(at('decide', items), this.claims);
    await decider.number(at('number', items), this.claims);
    await this.stage(at('stage', items), isRetry);
    this.context.signal.throwIfAborted();
    await landing.commit(at('commit', items));
    await sources.finish(at('finish', items));
  }

  private async look(items: At<'look'>[]): Promise<void> {
    const looks = await look(
      this.context.target,
      items.map(({ to, state }) => state.behindLink ?? to),
    );
    for (const [item, seen] of zip(items, looks))
      moveOn(item, { step: 'decide', seen, behindLink: item.state.behindLink });
  }

  private async stage(items: At<'stage'>[], isRetry: boolean): Promise<void> {
    const { context } = this;
    const { target, journal } = context;
    if (items.length === 0) return;
    const writes = items.map(({ state }) => state.write).filter(({ how }) => how !== 'stream');
    journal?.noteFolders(writes.map(({ to }) => target.paths.parent(to)));
    // Start the helper now, while the files are sent. The commit will need it to copy the ACLs of the old
    // files.
    if (writes.some((write) => write.how === 'beside' && oldFileOf(write))) target.helper?.prepare('commit');

    // A file that replaces a folder is not staged by the helper. The helper removes its partial files if the
    // connection is lost, and the folder could then be deleted with nothing to replace it.
    const small = items
      .filter(({ displaces }) => !displaces)
      .filter(({ stats, state }) => state.write.how === 'beside' && takesWhole(context, stats));
    const smallWrites = small.map(({ state }) => state.write);
    if (isRetry) await discard(target, ...smallWrites.map((write) => partialOf(context, write)));
    const results = small.length > 0 ? await stageWhole(context, smallWrites) : [];
    for (const [item, result] of zip(small, results))
      if (result) moveOn(item, this.afterStaging(item, result));

    await advance(at('stage', items), async (item) => {
      const stageOne = item.stats.kind === 'link' ? stageLink : stageInPieces;
      const staging = stageOne(context, item.state.write, () =>
        this.steps.landing.clearForWritingInPlace(item),
      );
      return this.afterStaging(
        item,
        await staging.catch((error) => (error instanceof RoomError ? error : Promise.reject(error))),
      );
    });
  }

  private afterStaging(item: At<'stage'>, staged: Staged | FileError): State {
    const { write } = item.state;
    const { landing } = this.steps;
    if (staged instanceof FileError) return { step: 'wait', turn: 'room', write, error: staged };
    switch (staged.state) {
      case 'hidden':
        return { step: 'commit', write, staged };
      case 'arrived':
        return landing.arrived(write, staged.stats, staged.warning);
      case 'only in place':
        return landing.inPlaceInstead(write);
    }
  }

  /**
   * Cleans up when the job stops. Staged files are removed, except large ones, which stay with their records
   * to be resumed.
   */
  private async abandon(): Promise<void> {
    const unplaced = at('commit', this.items).map(({ state }) => state.staged);
    for (const { checkpoint } of unplaced) checkpoint?.suspend(false);
    const spare = unplaced.filter(({ checkpoint }) => !checkpoint?.isResumable);
    await discard(this.context.target, ...spare.map(({ file }) => file.path));
  }

  private describeWait(items: Item[]): string | undefined {
    const { source, target } = this.context;
    const active = items.filter(isUnderWay);
    const item = at('stage', active)[0] ?? active[0];
    if (!item || this.steps.decider.isAsking) return undefined;
    const others = active.length > 1 ? ` and ${active.length - 1} more` : '';
    if (item.state.step === 'stage')
      return `copy ${source.describe(item.from)} to ${target.describe(item.to)}${others}`;
    return `${item.state.step === 'commit' ? 'rename to' : 'examine'} ${target.describe(item.to)}${others}`;
  }
}

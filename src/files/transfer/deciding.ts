// Gathers the facts that `decide` needs, and checks that its decision will not damage a source.
import { pathKey } from '../../base/byte-path';
import { type Context, showAsChecking } from '../context';
import { type ClashQuestions, MAX_COPIES, numberedNames } from '../decide/clash';
import { type ClashFacts, type Decision, decide, type JournalFacts } from '../decide/decide';
import { writesThrough } from '../decide/policy';
import { FileError, type Stats } from '../file-system';
import { sameChecksum, sameLink } from '../look/compare';
import { followLink, lookUp, realPathOf } from '../look/look';
import { ABSENT, type Look, lookOf } from '../look/results';
import type { Write } from '../stage/write';
import type { Claims } from './claims';
import { type At, advance, type Item, moveOn, type State } from './item';
import type { SourceGuard } from './sources';

/**
 * Whether the whole content of `to` is a prefix of the source. For symlinks, whether their targets are equal.
 */
export function isPrefixOfSource(
  context: Context,
  { from, stats }: Pick<Item, 'from' | 'stats'>,
  to: Buffer,
  existing: Stats,
): Promise<boolean> {
  const source = { fs: context.source, path: from };
  const target = { fs: context.target, path: to };
  if (stats.kind === 'link') return sameLink(source, target);
  return showAsChecking(context, sameChecksum(source, target, existing.size, context.signal));
}

export class Decider {
  constructor(
    private readonly context: Context,
    private readonly questions: ClashQuestions,
    private readonly sources: SourceGuard,
  ) {}

  get isAsking(): boolean {
    return this.questions.isAsking;
  }

  async decide(items: At<'decide'>[], claims: Claims): Promise<void> {
    if (items.length === 0) return;
    const how = await this.defaultWriteMode();
    const taken: At<'decide'>[] = [];
    for (const item of items) {
      const { seen, behindLink = item.to } = item.state;
      if (seen.state === 'absent') moveOn(item, writing(item, behindLink, seen, how));
      else taken.push(item);
    }
    await advance(taken, (item) => this.decideOne(item, claims, how));
  }

  /**
   * For "keep both": gives each item the numbered name that an earlier run chose, or else the first free one.
   */
  number(items: At<'number'>[], claims: Claims): Promise<void> {
    return advance(items, (item) => this.numberOne(item, claims));
  }

  private async defaultWriteMode(): Promise<Write['how']> {
    const { policy, target } = this.context;
    return policy.inPlace || !(await target.canRename()) ? 'in place' : 'beside';
  }

  private async decideOne(item: At<'decide'>, claims: Claims, how: Write['how']): Promise<State> {
    const { target, policy, journal } = this.context;
    const { seen, behindLink } = item.state;
    const to = behindLink ?? item.to;
    if (seen.state !== 'present') {
      // An upload-only drop box refuses stat. That is acceptable only for a plain copy that would overwrite
      // anyway.
      const overwritesAnyway = this.questions.choiceForAll === 'overwrite' && !policy.move && !policy.mirror;
      if (seen.state === 'unknown' && (!overwritesAnyway || policy.backupDir || seen.isOfEntry))
        throw seen.cause;
      return writing(item, to, seen, how);
    }
    const existing = seen.stats;
    if (existing.kind === 'link' && writesThrough(policy, item.stats.kind))
      return this.followLink(item, claims);
    // Do not overwrite a file that an earlier run moved here under another spelling: it is now the only copy.
    for (const other of journal?.movedNear(to, item.from) ?? [])
      await claims.refuseIfOneName(to, target.paths.name(other));

    const decision = await this.settle(item, to, existing);
    switch (decision.action) {
      case 'refuse':
        throw new FileError(decision.verb, target.describe(item.to), decision.why);
      case 'skip':
        return { step: 'done', outcome: 'skipped' };
      case 'keep both':
        return { step: 'wait', turn: 'names' };
      case 'stream':
        return writing(item, to, seen, 'stream');
      case 'accept':
        return this.accept(item, to, existing);
      default:
        await this.sources.refuseToOverwrite(item, to, existing);
        if (decision.action === 'append') return writing(item, to, seen, 'append');
        return writing(item, to, seen, (await this.wouldLoseAcl(item, existing)) ? 'in place' : how);
    }
  }

  /**
   * Whether the file has to be written in place to keep its ACL, as on a Windows server. A new file there
   * inherits its folder's ACL, which could expose a private file, and SFTP cannot copy the old one.
   */
  private async wouldLoseAcl({ stats }: Item, existing: Stats): Promise<boolean> {
    const { target, notice } = this.context;
    const areFiles = stats.kind === 'file' && existing.kind === 'file';
    if (!areFiles || !target.isRemote || !(await target.lacksModes?.())) return false;
    notice(
      `files that are on ${target.label} already are written in place, so that they keep their Windows ACLs`,
    );
    return true;
  }

  private async settle(item: Item, to: Buffer, existing: Stats): Promise<Decision> {
    const { context, questions } = this;
    const facts: ClashFacts = {
      source: item.stats,
      existing,
      isNamed: !item.root,
      displacesFolder: item.displaces !== undefined,
      memory: this.recall(item, to, existing),
      choiceForAll: questions.choiceForAll,
    };
    for (;;) {
      const decision = decide(context.policy, facts);
      if (decision.action === 'compare')
        facts.isStartOfSource = await isPrefixOfSource(context, item, to, existing);
      else if (decision.action === 'ask')
        facts.answer = await questions.ask(
          {
            name: context.target.describe(item.to),
            source: item.stats,
            existing,
            from: { fs: context.source, path: item.from },
            to: { fs: context.target, path: item.to },
          },
          context.signal,
        );
      else {
        if (facts.answer && decision.action === 'write' && !questions.choiceForAll)
          context.journal?.note('overwrite', item.from, existing.size, existing.mtime);
        return decision;
      }
    }
  }

  private recall({ from, stats }: Item, to: Buffer, existing: Stats): JournalFacts | undefined {
    const { journal, target } = this.context;
    if (!journal) return undefined;
    const [size, mtime] = journal.recall('overwrite', from) ?? [];
    return {
      isDone: journal.isDone(from, stats, existing),
      wroteInFolder: journal.recall('in', target.paths.parent(to)) !== undefined,
      wroteInPlace: journal.recall('writing', to) !== undefined,
      keptBoth: journal.recall('kept', from) !== undefined,
      mayOverwrite: size === existing.size && mtime === existing.mtime,
    };
  }

  private async accept(item: Item, to: Buffer, existing: Stats): Promise<State> {
    if (this.context.policy.move) await this.sources.refuseToOverwrite(item, to, existing);
    return { step: 'finish', at: to, arrived: existing, outcome: 'present' };
  }

  private async followLink(item: Item, claims: Claims): Promise<State> {
    const { target } = this.context;
    const { path, existing } = await followLink(target, item.to, item.confinedTo);
    if (existing?.kind !== 'other')
      await this.sources.refuseIfLinkLeadsInto(item.to, target.paths.parent(path));
    if (path.equals(item.to)) return { step: 'decide', seen: lookOf(existing) };
    const realFolder = await realPathOf(target, target.paths.parent(path));
    const [denial] = await claims.take([{ item, path, realFolder }]);
    if (denial?.step !== 'failed') return denial ?? { step: 'look', behindLink: path };
    const where = `${target.describe(item.to)}, which is a link to ${target.describe(path)}`;
    throw new FileError('write', where, denial.error.cause);
  }

  private async numberOne(item: Item, claims: Claims): Promise<State> {
    const { context } = this;
    const { target, journal, retry } = context;
    const { from, stats, realFolder } = item;
    const [earlier] = journal?.recall('kept', from) ?? [];
    const numbered = [...numberedNames(target.paths, item.to)];
    const how = await this.defaultWriteMode();
    // A name can be claimed only once, so after a lost connection only `tryName` is retried. Repeating the
    // whole step would find the name already claimed.
    const tryName = async (to: Buffer): Promise<State | undefined> => {
      const existing = await lookUp(target, to);
      if (!existing) return writing(item, to, ABSENT, how);
      const fits = existing.kind === stats.kind && (stats.kind === 'link' || existing.size <= stats.size);
      if (pathKey(to) !== earlier || !fits || !(await isPrefixOfSource(context, item, to, existing)))
        return undefined;
      if (stats.kind === 'link' || existing.size === stats.size) return this.accept(item, to, existing);
      if (!journal?.recall('writing', to)) return undefined;
      await this.sources.refuseToOverwrite(item, to, existing);
      return writing(item, to, lookOf(existing), how);
    };
    for (const path of [...numbered.filter((each) => pathKey(each) === earlier), ...numbered]) {
      if (claims.isUsed({ item, path, realFolder })) continue;
      const [denial] = await claims.take([{ item, path, realFolder }]);
      const next = denial ?? (await retry(() => tryName(path)));
      if (next?.step === 'stage') journal?.note('kept', from, pathKey(path));
      if (next) return next;
    }
    throw new FileError('find a free name for', target.describe(item.to), `${MAX_COPIES} copies exist`);
  }
}

function writing({ from, stats }: Item, to: Buffer, existing: Look, how: Write['how']): State {
  return { step: 'stage', write: { from, stats, to, existing, how } };
}

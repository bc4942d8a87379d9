// What one run of the model may and may not do.
import { posix } from 'node:path';
import { BACKUPS } from './world';

const EXCLUDED = {
  '*.log': (relative) => relative.endsWith('.log'),
  '/b': (relative) => relative === 'b',
  'a/': (relative, kind) => kind === 'folder' && posix.basename(relative) === 'a',
};

export const isPartial = (path) => path.includes('.sshdeck-part');
const unnumbered = (path) => path.replace(/ \(\d+\)(?=(\.\w+)?$)/, '');
const copyOf = (tree) => new Map([...tree].map(([path, node]) => [path, { ...node }]));

/** It judges by the disks as they were when it began. */
export class Rules {
  constructor(world) {
    const { source, target, command } = world;
    this.world = world;
    this.choice = command.clash === 'ask' ? command.answer : command.clash;
    this.before = new Map([source.disk, target.disk].map((disk) => [disk, copyOf(disk.walk())]));
    this.wanted = [...copyOf(source.disk.walk(world.from))].filter(([relative]) => this.isWanted(relative));
    // A copy follows a link that it is given by name.
    if (command.kind === 'copy' && command.shape === 'entries') this.followNamedLinks();
    this.sourcePaths = new Set(this.wanted.map(([relative]) => `${world.from}/${relative}`.slice(1)));
    this.mayWriteInPlace = command.inPlace || /rename|owner|chmod/.test(world.trouble);
    this.reached = new Map();
    for (const [relative, node] of this.wanted) {
      for (const follow of command.kind === 'copy' ? [false, true] : [false]) {
        const real = this.realTarget(relative, follow);
        this.reached.set(real, [...(this.reached.get(real) ?? []), node]);
      }
    }
  }

  followNamedLinks() {
    const { source, from } = this.world;
    this.wanted = this.wanted.flatMap(([relative, node]) => {
      const reached = relative.includes('/') ? undefined : source.disk.peek(`${from}/${relative}`, true);
      if (node.kind !== 'link' || !reached) return [[relative, node]];
      this.followsLinks = true;
      const under = [...copyOf(source.disk.walk(`${from}/${relative}`))].filter(([path]) => !isPartial(path));
      const leadsTo = source.disk.find(`${from}/${relative}`, true).real;
      return [
        [relative, { ...reached, leadsTo }],
        ...under.map(([path, child]) => [`${relative}/${path}`, child]),
      ];
    });
  }

  isWanted(relative) {
    const { command, from, sources, source } = this.world;
    const isNamed = sources.some((path) => `${from}/${relative}/`.startsWith(`${path}/`));
    return (
      isNamed &&
      !isPartial(relative) &&
      !(command.kind === 'sync' && this.isExcluded(source.disk, from, relative))
    );
  }

  isExcluded(disk, root, relative) {
    const names = relative.split('/');
    const paths = names.map((_, index) => names.slice(0, index + 1).join('/'));
    const kindOf = (path) =>
      (this.before.get(disk).get(`${root}/${path}`.slice(1)) ?? disk.peek(`${root}/${path}`))?.kind;
    return this.world.command.options.exclude.some((pattern) =>
      paths.some((path) => EXCLUDED[pattern](path, kindOf(path))),
    );
  }

  realTarget(relative, follow) {
    const { target, landing, command } = this.world;
    try {
      return target.disk.foldPath(
        command.kind === 'sync'
          ? `${landing}/${relative}`
          : target.disk.find(`${landing}/${relative}`, follow).real,
      );
    } catch {
      return undefined;
    }
  }

  /** Whether its bytes are at its own target, or under a numbered name beside that. */
  hasArrived(relative, { kind, data }) {
    const { source, target, from, landing, command } = this.world;
    const path = `${landing}/${relative}`;
    // Such a server does not say how a link is spelt, so one that leads to the same place is left alone.
    const leadAlike = (top, content) =>
      new Set([content, data].map((each) => posix.resolve(top, relative, '..', each))).size === 1;
    const isAlike = (node) =>
      kind === 'link' &&
      ((target.followsLinks && leadAlike(landing, node.data)) ||
        (source.followsLinks && leadAlike(from, node.data)));
    const isIt = (node) => node?.kind === kind && (node.data === data || isAlike(node));
    if (isIt(target.disk.peek(path, kind === 'file' && command.kind === 'copy'))) return true;
    const beside = target.disk.peek(posix.dirname(path), true)?.children.values() ?? [];
    const stem = posix.basename(path).replace(/\.\w+$/, '');
    return (
      this.choice === 'keep-both' &&
      [...beside].some(({ name, node }) => name.startsWith(`${stem} (`) && isIt(node))
    );
  }

  /** Gives the first rule that the disks break as they are now. */
  broken() {
    for (const [disk, tree] of this.before) {
      for (const [path, old] of tree) {
        const now = disk.peek(`/${path}`);
        if (old.kind === 'folder' || isPartial(path) || (now?.kind === old.kind && now.data === old.data))
          continue;
        if (`/${path}`.startsWith(`${BACKUPS}/`)) continue;
        const isSource = disk === this.world.source.disk && this.sourcePaths.has(path);
        const why = isSource
          ? this.judgeSource(path, old, now)
          : (this.judgeTarget(disk, path, old, now) ?? this.judgeBackup(old));
        if (why) return `${why}: /${path} had "${old.data}", and has ${now ? `"${now.data}"` : 'gone'}`;
      }
    }
    return undefined;
  }

  /** What a stopped run had written in place is no loss. */
  judgeBackup(old) {
    const { command, target } = this.world;
    const isKept = [...target.disk.walk(BACKUPS).values()].some(
      ({ kind, data }) => kind === old.kind && data === old.data,
    );
    const isOwnWork = this.mayWriteInPlace && this.wanted.some(([, { data }]) => data.startsWith(old.data));
    return !command.backs || isKept || isOwnWork ? undefined : 'something went with no backup';
  }

  /** A full disk is no accident, so a run that meets nothing worse must leave each old file whole, as it was or as new. */
  halfWritten() {
    const { target, command, trouble } = this.world;
    if (command.inPlace || !trouble.includes('room') || !target.hasRealFiles || this.choice === 'resume')
      return undefined;
    const whole = new Set(
      [...this.before.values()].flatMap((tree) => [...tree.values()].map(({ data }) => data)),
    );
    const [path] =
      [...this.before.get(target.disk)].find(([path, { kind }]) => {
        const now = target.disk.peek(`/${path}`);
        return kind === 'file' && !isPartial(path) && now?.kind === 'file' && !whole.has(now.data);
      }) ?? [];
    return path && `a full disk left /${path} half written`;
  }

  judgeSource(path, old, now) {
    const { command, from, target } = this.world;
    if (this.isAlsoTarget(path) || this.isHardLinkOfAnotherTarget(path)) return undefined;
    // Where the target is within a source, a stopped run's own half-written file is in that source.
    const original = this.reached.get(target.disk.foldPath(unnumbered(`/${path}`))) ?? [];
    const isOwnWork =
      this.mayWriteInPlace &&
      unnumbered(`/${path}`) !== `/${path}` &&
      [now, ...original].some((node) => node?.data?.startsWith(old.data));
    if (this.world.overlaps && this.choice === 'keep-both' && isOwnWork) return undefined;
    if (command.kind !== 'move') return 'a source was changed';
    const hasArrived = this.hasArrived(`/${path}`.slice(from.length + 1), old);
    return hasArrived
      ? undefined
      : `a source was ${now ? 'changed' : 'deleted'} without being at its own target`;
  }

  /** As with cp, a write in place changes every hard link of its target, even one that is another source. */
  isHardLinkOfAnotherTarget(path) {
    const { source, target, from, landing, hasHardLinks } = this.world;
    const node = source.disk.peek(`/${path}`);
    const writesIt = ([relative]) =>
      `${from}/${relative}` !== `/${path}` && target.disk.peek(`${landing}/${relative}`, true) === node;
    return hasHardLinks && this.mayWriteInPlace && node !== undefined && this.wanted.some(writesIt);
  }

  /** As with cp and mv, one named source may be told to replace something within another. */
  isAlsoTarget(path) {
    const { overlaps, command, target } = this.world;
    const isReached = this.reached.has(target.disk.foldPath(`/${path}`));
    if (command.kind === 'move')
      return isReached && this.world.to === `${this.world.from}/dst` && command.shape === 'entries';
    return (
      command.kind === 'copy' && isReached && ((overlaps && command.shape === 'entries') || this.followsLinks)
    );
  }

  judgeTarget(disk, path, old, now) {
    const { target, command, landing } = this.world;
    if (disk !== target.disk) return 'a bystander was changed';
    const folded = disk.foldPath(`/${path}`);
    const incoming = this.reached.get(folded) ?? [];
    const isWhole = (node) => node.kind === now?.kind && node.data === now.data;
    const isOwnWork = (node) => node.data.startsWith(old.data) && old.kind === 'file';
    const numbered = this.choice === 'keep-both' ? (this.reached.get(unnumbered(folded)) ?? []) : [];
    if (this.mayWriteInPlace && [...incoming, ...numbered].some(isOwnWork)) return undefined;
    if (incoming.length > 0 && ['skip', 'keep-both'].includes(this.choice))
      return `"${this.choice}" replaced a file`;
    if (this.choice === 'resume' && incoming.length > 0)
      return incoming.some(isOwnWork) ? undefined : 'resume replaced a file';
    // As with cp, a named link may lead to a file that the same copy has replaced by then.
    const relayed = incoming.flatMap(({ leadsTo = '' }) => this.reached.get(disk.foldPath(leadsTo)) ?? []);
    if ([...incoming, ...relayed].some(isWhole) && now.kind !== 'folder') return undefined;
    // A server that would follow a link in a rename has the link removed first.
    const mayGoFirst =
      this.mayWriteInPlace ||
      (target.followsLinks && (old.kind === 'link' || incoming.some(({ kind }) => kind === 'link')));
    if (incoming.length > 0 && mayGoFirst) return undefined;
    if (command.kind !== 'sync' || !`/${path}`.startsWith(`${landing}/`))
      return incoming.length > 0
        ? 'a target went before its replacement was whole'
        : 'a bystander was changed';
    return this.judgeDeletion(`/${path}`.slice(landing.length + 1), folded);
  }

  judgeDeletion(relative, folded) {
    const { target, landing, command, source, from } = this.world;
    if (this.isExcluded(target.disk, landing, relative) && !this.reached.has(folded))
      return 'something excluded was deleted';
    // SFTP says nothing of a dead mount in a listing, so it can be found only by the name that the target has.
    const isUnknowable = ([path, { isDead }]) =>
      isDead &&
      `${folded}/`.startsWith(`${this.realTarget(path)}/`) &&
      !`${relative}/`.startsWith(`${path}/`);
    if (source.isRemote && command.options.delete && this.wanted.some(isUnknowable)) return undefined;
    // The source may have a thing of another kind here, or in the place of a folder above.
    const rivals = this.wanted.filter(([path, { kind }]) => {
      const real = this.realTarget(path);
      return real === folded || (kind !== 'folder' && folded.startsWith(`${real}/`));
    });
    const [rival] = rivals;
    // Two sources may share the name of a folder above, and then the one that is a folder may have been taken.
    if (rival && rivals.every(([path]) => this.realTarget(path) !== folded) && !command.options.delete)
      return 'a folder was emptied without --delete';
    // A server that would follow a link in a rename has the link made under its real name.
    const isForLink = target.followsLinks && rivals.some(([, { kind }]) => kind === 'link');
    if (rival)
      return this.mayWriteInPlace || isForLink || rivals.some((each) => this.isReplacementWhole(...each))
        ? undefined
        : 'a target went before its replacement was whole';
    if (!command.options.delete) return 'something was deleted without --delete';
    const listed = source.disk.walk(from);
    return listed.has(relative) && !this.isExcluded(source.disk, from, relative)
      ? 'something that the source has was deleted'
      : undefined;
  }

  /** Under its real name or a hidden one. */
  isReplacementWhole(relative, node) {
    const { target, landing } = this.world;
    const folder = posix.dirname(`${landing}/${relative}`);
    // SFTP says nothing of a dead mount in a listing.
    const isListed = (path) => !(this.world.source.isRemote && this.isInDeadMount(path));
    const below = this.wanted.filter(([path]) => path.startsWith(`${relative}/`) && isListed(path));
    const parts = [[relative, node], ...below];
    const names = [...(target.disk.peek(folder, true)?.children.values() ?? [])].map(({ name }) => name);
    return [posix.basename(relative), ...names.filter(isPartial)].some((name) =>
      parts.every(([path, { kind, data }]) => {
        const found = target.disk.peek(`${folder}/${name}${path.slice(relative.length)}`);
        return found?.kind === kind && found.data === data;
      }),
    );
  }

  /** What status 0 promises. */
  inexact() {
    const { target, source, landing, command, from, trouble } = this.world;
    for (const [relative, node] of this.wanted) {
      const found = target.disk.peek(
        `${landing}/${relative}`,
        command.kind !== 'sync' && node.kind === 'folder',
      );
      // SFTP says nothing of a dead mount in a listing.
      const isHidden = source.isRemote && this.isInDeadMount(relative);
      if (isHidden) continue;
      const mayStay =
        ['skip', 'newer'].includes(this.choice) &&
        this.before.get(target.disk).size > 0 &&
        this.wasTaken(relative);
      // A named link may lead to a file that the same copy replaces, and then either version will do.
      if (node.leadsTo?.startsWith(`${this.world.to}/`) && found?.kind === 'file') continue;
      // The same goes for a file in the target folder, where that folder is itself a source and is copied
      // through a link to somewhere else.
      const isInTarget = source.disk === target.disk && `${from}/${relative}`.startsWith(`${this.world.to}/`);
      if (isInTarget && command.kind === 'copy' && node.kind === 'file' && found?.kind === 'file') continue;
      if (node.kind === 'folder' ? found?.kind !== 'folder' : !this.hasArrived(relative, node) && !mayStay)
        return `${relative} is not at its target`;
      if (this.hasLostItsName(relative, node, found))
        return `${relative} is not at its own name, which was free`;
      if (
        command.kind === 'move' &&
        node.kind !== 'folder' &&
        !mayStay &&
        source.disk.peek(`${from}/${relative}`) &&
        !this.world.overlaps
      )
        return `${relative} is still at its source`;
      if (command.kind !== 'sync' || node.kind === 'link' || trouble === 'chmod') continue;
      // Only its owner can give a file a mode or a time.
      if (found.uid !== 1) continue;
      if (found.mode !== node.mode) return `${relative} has the mode ${found.mode.toString(8)}`;
      if (node.kind === 'file' && Math.floor(found.mtime) !== Math.floor(node.mtime))
        return `${relative} has another time`;
    }
    return command.options?.delete ? this.extra() : undefined;
  }

  /** Whether "keep both" gave this source's name, such as `r (2).txt`, to the copy of another source. */
  hasLostItsName(relative, node, found) {
    if (this.choice !== 'keep-both' || this.world.overlaps || node.kind !== 'file') return false;
    const [, other] = this.wanted.find(([path]) => path !== relative && path === unnumbered(relative)) ?? [];
    const holdsOther = other?.kind === 'file' && found?.data === other.data && other.data !== node.data;
    return holdsOther && !this.wasTaken(relative);
  }

  isInDeadMount(relative) {
    return this.wanted.some(([path, { isDead }]) => isDead && `${relative}/`.startsWith(`${path}/`));
  }

  wasTaken(relative) {
    const { target } = this.world;
    const taken = [false, true].map((follow) => this.realTarget(relative, follow));
    return [...this.before.get(target.disk).keys()].some((path) =>
      taken.includes(target.disk.foldPath(`/${path}`)),
    );
  }

  extra() {
    const { target, landing } = this.world;
    const left = [...target.disk.walk(landing).keys()].filter((path) => !isPartial(path));
    const spared = left.filter((path) => this.isExcluded(target.disk, landing, path));
    const extra = left.find(
      (path) =>
        !this.reached.has(this.realTarget(path)) &&
        !spared.some((other) => `${other}/`.startsWith(`${path}/`)),
    );
    return extra && `${extra} was not deleted`;
  }
}

// Selects hosts by tags and name patterns.
import { UsageError } from '../base/errors';
import { globMatcher } from '../base/glob';
import type { Preferences } from '../storage/preferences';

export interface HostChoice {
  tags: string[];
  /**
   * Each may be a comma-separated list. A pattern that starts with ! excludes hosts, even those chosen by a
   * tag.
   */
  globs: string[];
}

/**
 * Returns the hosts in the config's order. A tag or pattern that matches no host is an error, since it is
 * probably a typo.
 */
export function chooseHosts(
  aliases: string[],
  notes: Preferences['hosts'],
  { tags, globs }: HostChoice,
): string[] {
  // Also include the hosts in config.toml whose names look like addresses, such as `me@example.com`. A host
  // that was typed into the deck is in no ssh config, but may have tags.
  const typed = Object.keys(notes).filter((name) => /[@.:]/.test(name));
  const all = [...new Set([...aliases, ...typed])];
  const chosen = new Set<string>();
  for (const tag of tags) {
    const wanted = tag.replace(/^#/, '').toLowerCase();
    const found = all.filter((name) => notes[name]?.tags?.some((each) => each.toLowerCase() === wanted));
    if (found.length === 0) throw new UsageError(`no host has the tag "${tag}"`);
    for (const name of found) chosen.add(name);
  }
  const patterns = globs.flatMap((list) => list.split(',')).map((pattern) => pattern.trim());
  const matching = (pattern: string, among: string[]): string[] => {
    const matches = globMatcher(pattern.toLowerCase(), { dots: true });
    const found = among.filter((name) => matches(name.toLowerCase()));
    if (found.length === 0) throw new UsageError(`no host in the ssh config matches "${pattern}"`);
    return found;
  };
  for (const pattern of patterns.filter((each) => !each.startsWith('!')))
    for (const name of matching(pattern, aliases)) chosen.add(name);
  for (const pattern of patterns.filter((each) => each.startsWith('!')))
    for (const name of matching(pattern.slice(1), all)) chosen.delete(name);
  if (chosen.size === 0) throw new UsageError('that leaves no host');
  return all.filter((name) => chosen.has(name));
}

/** Sets of members, by key. A key with no members has no set. */
export class Groups<Member, Key = string> {
  private readonly groups = new Map<Key, Set<Member>>();

  get(key: Key): ReadonlySet<Member> | undefined {
    return this.groups.get(key);
  }

  entries(): Iterable<[Key, ReadonlySet<Member>]> {
    return this.groups;
  }

  add(key: Key, member: Member): void {
    this.groups.set(key, (this.groups.get(key) ?? new Set<Member>()).add(member));
  }

  delete(key: Key, member: Member): void {
    const group = this.groups.get(key);
    if (group?.delete(member) && group.size === 0) this.groups.delete(key);
  }
}

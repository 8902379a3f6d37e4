create view who_pays_whom as
with stakes as (
    select period, branch_id, owner, percent / sum(percent) over (partition by period, branch_id) as stake from owners
    union all
    select period, branch_id, coalesce(owner, '(grid operator)'), 1
    from history.current_branches anti join owners using (period, branch_id)
), cost_stakes as (
    select period, owner, sum(stake * (embedded + maintenance)) as cost
    from stakes join branch_costs using (period, branch_id)
    group by all
), paid as (
    select period, method, user_id, customer, sum(amount) as amount from charges where invoiced group by all
), by_branch as (
    -- Reliability books a charge under the route that is used, not under the one whose cost it recovers.
    select period, method, user_id, customer, branch_id, branch_charges.amount
    from branch_charges join paid using (period, method, user_id)
    where method <> 'reliability'
), pooled as (
    select *, (period, method) in (select (period, method) from revenue where requirement = 'embedded') as for_network
    from paid anti join by_branch using (period, method)
), payments as (
    select period, customer, owner, method, amount * stake as amount
    from by_branch join stakes using (period, branch_id)
    union all
    select period, customer, owner, method, amount * cost / sum(cost) over (partition by period, method, user_id)
    from pooled join cost_stakes using (period)
    where for_network and cost <> 0
    union all
    select period, customer, '(grid operator)', method, amount from pooled where not for_network
)
select period, customer, owner, method, sum(amount) as amount from payments group by all;
comment on view who_pays_whom is 'The invoiced charges, passed on to the owners of the branches whose cost they recover';
comment on column who_pays_whom.period is 'The month';
comment on column who_pays_whom.customer is 'Who pays';
comment on column who_pays_whom.owner is 'Who is owed; (grid operator) for branches without an owner, and for demand, connection and losses';
comment on column who_pays_whom.method is 'The charging method';
comment on column who_pays_whom.amount is 'Unrounded';

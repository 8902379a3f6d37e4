-- Charges by branch
-- Summed over the months and components.
select method, user_id, branch_id, sum(amount) as amount from branch_charges group by all order by all

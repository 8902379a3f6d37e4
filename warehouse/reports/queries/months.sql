-- Months
-- The revision of each month that these figures come from.
select period, revision, method, published_at, code_version from runs order by period

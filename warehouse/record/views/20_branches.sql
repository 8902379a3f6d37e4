create view branches as
select billed.*
from history.current_branches as billed
join runs using (period, revision)
qualify row_number() over (partition by branch_id order by runs.published_at desc) = 1;

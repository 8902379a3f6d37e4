create view buses as
select billed.*
from history.current_buses as billed
join runs using (period, revision)
qualify row_number() over (partition by bus_id order by runs.published_at desc) = 1;
